# For Cython callers only: see multilevel.pxd.
