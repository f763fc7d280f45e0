# For Cython callers only: see ldl.pxd.
