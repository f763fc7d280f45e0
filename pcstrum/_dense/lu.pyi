# For Cython callers only: see lu.pxd.
