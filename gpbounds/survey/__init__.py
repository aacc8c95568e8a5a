"""Survey files, the generated office, and the models fitted to either."""
