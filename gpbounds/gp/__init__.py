"""Gaussian processes: kernels, means, regression, fitting and tables."""
