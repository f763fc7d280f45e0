"""From a sparse matrix to a tree of fronts: matching, scaling, ordering and symbolic factorization."""
