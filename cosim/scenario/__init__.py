"""From tables to a checked and prepared plant. Every mistake is found here, before the run, and
all are reported together.
"""
