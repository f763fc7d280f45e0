# For Cython callers only: see scaled.pxd.
