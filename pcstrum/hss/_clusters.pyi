# For Cython callers only: see _clusters.pxd.
