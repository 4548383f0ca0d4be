"""Tables whose rows are pushed in by their caller."""
