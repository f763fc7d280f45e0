# For Cython callers only: see _compress.pxd.
