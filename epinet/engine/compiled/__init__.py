"""All that needs numba."""
