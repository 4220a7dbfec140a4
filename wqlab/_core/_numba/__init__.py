"""What `_jit` adds to Numba. It uses private parts of Numba, whose version has an upper bound."""
