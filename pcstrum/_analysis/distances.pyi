# For Cython callers only: see distances.pxd.
