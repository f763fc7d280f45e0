# For Cython callers only: see _basis.pxd.
