# For Cython callers only: see _extract.pxd.
