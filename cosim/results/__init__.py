"""What a run leaves behind: its summary and tables, saved, loaded again, and shown as a report."""
