"""A surveyed site: its model, and replay, map and place."""
