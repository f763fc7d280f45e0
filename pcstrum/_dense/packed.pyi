# For Cython callers only: see packed.pxd.
