# For Cython callers only: see orthogonal.pxd.
