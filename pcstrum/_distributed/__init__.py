"""One factorization over MPI ranks. The layers below it know nothing of messages.

The compiled modules say "process" for an MPI rank, since they also deal with the ranks of matrices.
"""
