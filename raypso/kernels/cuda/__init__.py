"""Kernels for a GPU. Importing any module in here needs numba-cuda.

A thread is a particle, and arrays are dimension x particle, so a warp reads adjacent numbers.
"""
