"""The graph of the matrix, and its fill-reducing orderings."""
