"""Blocks of runs, their sums, executors and checkpoints."""
