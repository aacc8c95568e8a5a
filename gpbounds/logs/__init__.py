"""Recorded logs: reading them, checking a model against them, and fitting it."""
