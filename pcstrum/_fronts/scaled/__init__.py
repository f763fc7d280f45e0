"""Scaled HSS fronts, whose separator is compressed before it is eliminated."""
