"""HSS matrices whose nodes lie on several MPI processes, built from the steps of `pcstrum.hss`."""
