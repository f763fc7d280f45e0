# For Cython callers only: see solve.pxd.
