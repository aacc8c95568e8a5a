"""One file per bound."""
