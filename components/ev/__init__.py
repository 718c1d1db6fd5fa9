"""Charging stations for cars."""
