"""The trackers and fixes that locate real readings, and their maps."""
