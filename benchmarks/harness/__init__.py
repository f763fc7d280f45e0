"""What every benchmark shares: the stored systems, the runs and their records, and the tables."""
