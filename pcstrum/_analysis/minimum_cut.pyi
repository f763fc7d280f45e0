# For Cython callers only: see minimum_cut.pxd.
