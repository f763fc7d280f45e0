# For Cython callers only: see triangular.pxd.
