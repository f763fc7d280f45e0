# For Cython callers only: see interpolative.pxd.
