# For Cython callers only: see matvec.pxd.
