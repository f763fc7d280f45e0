# For Cython callers only: see elimination.pxd.
