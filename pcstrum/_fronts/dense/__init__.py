"""Dense fronts: assembly, exact elimination with delayed pivots, and the Schur complement."""
