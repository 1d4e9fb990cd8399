"""Fits to data, beside DFO-LS and restarted `least_squares`."""
