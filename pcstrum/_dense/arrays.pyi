# For Cython callers only: see arrays.pxd.
