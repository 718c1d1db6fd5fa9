"""The hydrogen chain in one piece, and the properties of the gas."""
