"""Grids, sensitivities and Monte Carlo draws of any keys."""
