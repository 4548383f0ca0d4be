"""Printing Markdown tables."""


def print_row(*cells: object) -> None:
    """Print a row."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*cells: object) -> None:
    """Begin a table."""
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")
