# For Cython callers only: see mixed.pxd.
