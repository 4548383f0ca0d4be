"""Change from a baseline: blocks of rows are summarised, and a window's blocks compared with the baseline's."""
