"""The PETSc preconditioner: the only layer that imports petsc4py."""
