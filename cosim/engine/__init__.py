"""The calendar and the step: offer, decide, balance, step, record.

`loop` writes the step once, for both engines. Only `compiler` knows numba.
"""
