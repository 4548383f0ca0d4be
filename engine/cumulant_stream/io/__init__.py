"""Files and pipes as batches of rows."""
