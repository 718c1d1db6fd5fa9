"""Anything to one value per step: files, downloads, daily patterns and synthetic years, and
tables to checked objects.
"""
