"""Storage, its presets and its ageing."""
