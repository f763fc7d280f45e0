"""From an ordering to the tree of fronts, with their update rows and the clusters of their separators."""
