# For Cython callers only: see chain_solve.pxd.
