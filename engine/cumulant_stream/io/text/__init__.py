"""Text tables: bytes to lines, lines to a layout, and cells to numbers."""
