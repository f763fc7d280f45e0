"""`pcstrum solve`, `compare` and `doctor`, and the commands' plots."""
