"""The sensor network: its model, trackers, bounds and experiment."""
