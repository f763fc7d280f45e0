# For Cython callers only: see scaled_solve.pxd.
