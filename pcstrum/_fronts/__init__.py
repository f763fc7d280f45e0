"""The numeric factorization and the solve: the walks over the tree, and a folder for each kind of front.

A front is the matrix [F11 F12; F21 F22] on its pivots (1) and its update rows (2). It eliminates the pivots,
and hands the update matrix F22 - F21 F11^-1 F12, which MUMPS calls the contribution block, to its parent.
"""
