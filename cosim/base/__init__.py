"""What every room stands on: errors, the clock, the schema of keys, plug-in hooks, safe writing
and progress. Nothing here knows about power.
"""
