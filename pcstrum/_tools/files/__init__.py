"""The files that matrices and vectors come in, and those that results go to."""
