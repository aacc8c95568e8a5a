"""Adding to, subtracting and averaging states and readings, in NumPy and in generated loops."""
