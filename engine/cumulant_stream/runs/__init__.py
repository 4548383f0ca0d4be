"""A run of the command: its settings, its folder, and its loop."""
