"""The one model of a plant's operation, for dispatch, bidding and linear sizing, and its two
solvers: an exact one for a single reservoir, and HiGHS for the rest.
"""
