# For Cython callers only: see update.pxd.
