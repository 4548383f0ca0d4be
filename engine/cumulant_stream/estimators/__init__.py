"""Ways to keep a window's sums. They know nothing of files, settings or steps."""
