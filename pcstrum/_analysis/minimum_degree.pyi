# For Cython callers only: see minimum_degree.pxd.
