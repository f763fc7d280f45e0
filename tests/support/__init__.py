"""What the tests share: systems, measures of error, and ways to run PETSc and the command."""
