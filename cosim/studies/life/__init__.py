"""A project's life, simulated: the span runs again and again, each time with an older plant."""
