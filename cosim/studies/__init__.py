"""What users ask for: one run, several strategies compared, a search for sizes, or a sweep.
`batch` runs the many variants, here, on local cores or on a cluster.
"""
