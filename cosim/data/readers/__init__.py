"""Data files: finding them, recognising their format, and laying their values on a run's clock."""
