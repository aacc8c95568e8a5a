"""The endings of a rotation's name, which summaries and pictures need without any formula."""

PARTS = "", "_tilt", "_heading"  # for its errors
AXES = "_x", "_y", "_z"  # for its rows in a covariance
