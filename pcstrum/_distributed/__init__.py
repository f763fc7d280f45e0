"""One factorization over MPI ranks: the only layer that imports mpi4py.

The compiled modules say "process" for an MPI rank, since they also deal with the ranks of matrices.
"""
