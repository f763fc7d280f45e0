# For Cython callers only: see subspace.pxd.
