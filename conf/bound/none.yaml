# No bound: filters only.
