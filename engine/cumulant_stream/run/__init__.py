"""The ``cumulants`` command: its flags, its run folder, checkpoints and signals."""
