# For Cython callers only: see inspection.pxd.
