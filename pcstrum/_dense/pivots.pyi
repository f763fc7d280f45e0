# For Cython callers only: see pivots.pxd.
