"""The factor package: `-pc_factor_mat_solver_type pcstrum`, through a small C library."""
