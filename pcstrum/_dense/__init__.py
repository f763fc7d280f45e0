"""Dense kernels on matrix views of any of the four scalar types, parallel over the running team."""
