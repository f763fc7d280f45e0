"""Block low-rank fronts."""
