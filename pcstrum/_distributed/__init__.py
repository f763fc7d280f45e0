"""One factorization over MPI ranks: the only layer that imports mpi4py."""
