"""Pictures of a table of windows."""
