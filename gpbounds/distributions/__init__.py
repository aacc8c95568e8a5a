"""Priors, noises, transitions and measurements."""
