# For Cython callers only: see _solve.pxd.
