"""The caller's arrays and frames as checked rows, with their names and time labels."""
