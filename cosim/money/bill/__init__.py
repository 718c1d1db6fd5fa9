"""Settles any tariff's `Bill` on what the grid point metered."""
