# For Cython callers only: see heap.pxd.
