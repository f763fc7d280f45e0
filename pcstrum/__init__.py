"""A multifrontal preconditioner for PETSc whose large fronts are compressed as HSS matrices."""
