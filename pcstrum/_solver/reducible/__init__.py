"""Matrices in block triangular form, of which only the diagonal blocks are factored."""
