# For Cython callers only: see randomized.pxd.
