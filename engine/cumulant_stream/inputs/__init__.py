"""Files and pipes, read as batches of clean rows."""
