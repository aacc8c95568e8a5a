"""Finding the parameters that meet a requirement."""
