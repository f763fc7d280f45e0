"""The kinds of front, and the walks over the tree that factor and solve."""
