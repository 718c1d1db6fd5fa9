"""The named formats. Each module has `read(document)`, which gives None for other files."""
