# For Cython callers only: see schedule.pxd.
