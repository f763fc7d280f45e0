# For Cython callers only: see level_sets.pxd.
