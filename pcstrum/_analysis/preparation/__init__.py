"""The matrix's values, before it is ordered: symmetry, scaling and matching."""
