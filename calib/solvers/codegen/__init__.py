"""Write the source of a Numba kernel for one model and one kind of scheme."""
