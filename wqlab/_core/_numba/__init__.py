"""What `_jit` adds to Numba. It uses private parts of Numba, whose version has an upper bound.

A kernel's first call passes through the modules in this order:

1. `dispatchers` takes the call.
2. `signatures` converts the arguments to the kernel's one signature.
3. `cache` looks for machine code on disk, under a key of all that the kernel depends on.
4. If there is none, `pipeline` compiles the kernel and its subroutines as one unit.

The text of these modules is part of that key, so any edit to them compiles every kernel again.
"""
