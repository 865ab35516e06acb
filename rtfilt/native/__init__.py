"""Turns the plain Python functions in `rtfilt.kernels` into machine code.

numba is imported only to compile: a kernel that is already in the cache loads without it.
"""
