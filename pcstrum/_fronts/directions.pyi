# For Cython callers only: see directions.pxd.
