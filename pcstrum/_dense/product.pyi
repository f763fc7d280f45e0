# For Cython callers only: see product.pxd.
