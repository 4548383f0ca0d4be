"""The options of ``cumulants run`` as flags, and their help in groups."""

from collections.abc import Callable

import click

from ..option_values import SWITCH
from ..runs.settings import OPTION_GROUPS, OPTIONS, flag


def run_options(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command a flag for each option."""
    for key, (kind, text) in reversed(OPTIONS.items()):
        if kind is SWITCH:
            names = f"{flag(key)}/--no-header" if key == "header" else flag(key)
            command = click.option(names, is_flag=True, default=None, help=text)(command)
        elif key != "input":
            command = click.option(flag(key), metavar=kind.metavar, help=text)(command)
    return command


class GroupedCommand(click.Command):
    """Lists its options under the headings of `OPTION_GROUPS`; the last takes those that are in none."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {str(option.name): option.get_help_record(ctx) for option in self.get_params(ctx)}
        records["input"] = (flag("input"), OPTIONS["input"].help)
        groups = {title: list(keys) for title, keys in OPTION_GROUPS.items()}
        groups[list(groups)[-1]] += [key for key in records if key not in OPTIONS]
        for title, keys in groups.items():
            with formatter.section(title):
                formatter.write_dl([record for key in keys if (record := records[key])])
