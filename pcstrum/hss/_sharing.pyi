# For Cython callers only: see _sharing.pxd.
