"""What a run earns and costs. `market` has gates, positions and settlement; `economics` turns
a summary into the cash table of a project. Both work on what was recorded, and run nothing.
"""
