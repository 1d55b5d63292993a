"""Explicit vectors, and the numba kernels that know only arrays."""
