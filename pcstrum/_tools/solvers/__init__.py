"""A linear system, and the Krylov solvers that the commands run on it."""
