# For Cython callers only: see _product.pxd.
