# For Cython callers only: see handover.pxd.
