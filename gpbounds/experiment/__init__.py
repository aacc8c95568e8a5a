"""Blocks of runs, their sums, the metrics and the result files."""
