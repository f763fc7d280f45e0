# For Cython callers only: see _random.pxd.
