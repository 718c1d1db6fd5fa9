"""A step on several buses: the rule that serves them, and the balance that holds them.

The functions here are plain loops over the flat arrays of a `Network`, so both engines run them.
"""
