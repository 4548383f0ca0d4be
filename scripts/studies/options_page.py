"""The options' page, from their declarations."""

import sys
import textwrap
from pathlib import Path

from cumulant_stream.options.declaring import Option
from cumulant_stream.options.specs import REQUIRED, SECTIONS, ReadingSpec, RunSpec, TableSpec, WindowSpec
from cumulant_stream.run.flags import INPUT, OPTIONS, default_in_words, flags_of

_INTRODUCTION = """\
# Options

<!-- scripts/options-page writes this page from the declarations in options.py. -->

Nearly every option is a flag of [`cumulants run`](command.md), and a key of the [run file](command.md#run-files) that
`--config` names. The [last few](#only-in-the-library) are only in the library. A flag takes `1e6` as a whole number.

Most options are keywords in the library too. There, `step` is 1 unless you give it. Functions that this page does not
name, such as `cumulants`, list their keywords in the [API](api/index.md).

A run cannot be [resumed](command.md#stopping-and-resuming) with another value of a *fixed* option. It can with another
value of a *free* one. But free options that choose columns or lay out a text table must still give the same rows.
"""
_HEADINGS = {REQUIRED: "Required by the command", None: "Only in the library"}
_FUNCTIONS = {"rolling": WindowSpec, "rolling_statistics": TableSpec, "read_table": ReadingSpec}


def _facts(name: str, option: Option) -> list[str]:
    """List how the option is spelt, its default, and whether a resume may change it."""
    facts = []
    if option.section and name != INPUT:
        usage = f"{flags_of(name)} {option.kind.metavar}".strip()
        facts.append(f"Flag: `{usage}`")
    functions = [f"`{function}`" for function, spec in _FUNCTIONS.items() if name in spec.options()]
    if functions:
        facts.append(f"Keyword: `{name}`, in {', '.join(functions)}")
    if default := default_in_words(option):
        facts.append(f"Default: {default}")
    if option.section:
        facts.append("On resume: free" if option.free else "On resume: fixed")
    return facts


def _entry(name: str, option: Option) -> str:
    title = flags_of(name) if option.section else name
    text = f"{option.help} {option.details}".strip().replace("``", "`")
    meaning = textwrap.fill(text, 120, break_on_hyphens=False)
    facts = "".join(f"- {fact}\n" for fact in _facts(name, option))
    return f"### `{title}`\n\n{meaning}\n\n{facts}"


def page() -> str:
    """Give the page as Markdown."""
    options = OPTIONS | RunSpec.options()
    parts = [_INTRODUCTION]
    for section in (*SECTIONS, None):
        parts.append(f"## {_HEADINGS.get(section, section)}\n")
        parts += [_entry(name, option) for name, option in options.items() if option.section == section]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(page())
