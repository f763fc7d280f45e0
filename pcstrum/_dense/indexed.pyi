# For Cython callers only: see indexed.pxd.
