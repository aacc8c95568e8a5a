"""The error to expect, from parts of the survey that are held out."""
