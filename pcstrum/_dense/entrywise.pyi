# For Cython callers only: see entrywise.pxd.
