"""Fitness from built-ins, Python and numba functions, and external programs."""
