"""A stream's rows from any source: batches, variables, missing values, frames, long tables and times."""
