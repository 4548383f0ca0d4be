"""What is computed from a table that is all there at once."""
