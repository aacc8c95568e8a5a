"""`repair`: the search for the error terms that make a model true to its logs."""
