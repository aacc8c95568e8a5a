"""`replay`, `map` and `place`."""
