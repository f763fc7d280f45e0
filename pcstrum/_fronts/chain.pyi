# For Cython callers only: see chain.pxd.
