"""From a user's Python function to a program of expressions."""
