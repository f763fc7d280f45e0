# For Cython callers only: see sparse.pxd.
