"""The benchmarks. Each part asks the runner for jobs, and prints a table."""
