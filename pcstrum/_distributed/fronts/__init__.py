"""The kinds of front that several MPI processes share, built from the steps of the serial kinds.

In a solve, the vectors going up are sums of which each process has its terms. Coming down, all have them.
"""
