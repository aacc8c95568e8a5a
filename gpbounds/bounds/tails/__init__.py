"""The best possible percentiles of the error, and the best share within a distance."""
