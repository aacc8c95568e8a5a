"""The Numba kernels. Arrays have their components first and their points last."""
