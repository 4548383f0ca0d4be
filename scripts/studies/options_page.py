"""The options' page, from their declarations."""

import sys
from pathlib import Path

from cumulant_stream.options import SECTIONS, ReadingSpec, RunSpec, TableSpec, WindowSpec
from cumulant_stream.run.flags import INPUT, OPTIONS, default_in_words, flags_of
from cumulant_stream.spec import Option

_INTRODUCTION = """\
# Options

`scripts/options-page` writes this page from the declarations in `options.py`.

Each option is a flag of [`cumulants run`](command.md), a key of its run files, and mostly a keyword too.
`rolling_statistics` takes all the keywords that `rolling` does. In the library, `step` is 1 unless given.
A flag's `1e6` is a whole number.

A run cannot be [resumed](command.md#stopping-and-resuming) with another value of a fixed option. Free ones that choose
columns or lay out a text table must still give the same rows.
"""
_FUNCTIONS = {"rolling": WindowSpec, "rolling_statistics": TableSpec, "read_table": ReadingSpec}


def _usage(name: str, option: Option) -> str:
    metavar = "" if name == INPUT else option.kind.metavar
    return "`" + f"{flags_of(name)} {metavar}".strip() + "`"


def _line(name: str, option: Option) -> str:
    function = next((function for function, spec in _FUNCTIONS.items() if name in spec.options()), None)
    cells = [
        _usage(name, option) if option.section else "",
        f"`{name}` of `{function}`" if function else "",
        default_in_words(option),
        ("free" if option.free else "fixed") if option.section else "",
        f"{option.help} {option.details}".strip(),
    ]
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def page() -> str:
    """Give the page as Markdown."""
    options = OPTIONS | RunSpec.options()
    lines = [_INTRODUCTION]
    for section in (*SECTIONS, None):
        lines += [f"## {section or 'Only in the library'}", ""]
        lines += ["| Flag | Keyword | Default | On resume | Meaning |", "|---|---|---|---|---|"]
        lines += [_line(name, option) for name, option in options.items() if option.section == section]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page())
