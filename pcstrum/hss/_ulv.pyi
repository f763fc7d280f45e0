# For Cython callers only: see _ulv.pxd.
