"""A run of the command: its flags, its folder and its checkpoints."""
