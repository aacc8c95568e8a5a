"""Loops that are generated around a model, and compiled by LLVM in a fraction of a second."""
