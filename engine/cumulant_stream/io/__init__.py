"""Rows from the caller's arrays and frames, and from files and pipes, as batches."""
