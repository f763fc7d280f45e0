# For Cython callers only: see edge_cut.pxd.
