"""Every option, declared once, and the catalogue of statistics."""
