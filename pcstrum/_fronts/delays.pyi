# For Cython callers only: see dense.pxd.
