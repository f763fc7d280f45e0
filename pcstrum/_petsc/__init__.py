"""The PETSc preconditioner: the only layer that imports petsc4py."""

from pcstrum._petsc.signals import leave_ctrl_c_to_host

leave_ctrl_c_to_host()  # before any other import can take it
