"""The commands: Hydra, progress and the printed summary."""
