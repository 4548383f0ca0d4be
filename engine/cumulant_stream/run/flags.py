"""The options as the command has them: flags with their help, and the keys of a TOML run file."""

import codecs
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from ..messages import Mention, Message, message_of, spelling_hint
from ..options.declaring import Option
from ..options.kinds import EVERY_ROW, HALFLIFE, PATHS, SIZE, STEP, SWITCH
from ..options.specs import REQUIRED, SECTIONS, RunSpec
from ..rows.dated_weights import DatedWeights
from ..rows.times.durations import nanoseconds

INPUT = "input"
# By their keywords. The input is an argument, but a run file has a key for it.
OPTIONS = {INPUT: Option(None, PATHS, "The file or pipe to read, or several files.", section=REQUIRED, free=True)}
OPTIONS |= {name: option for name, option in RunSpec.options().items() if option.section}
DURATIONS = tuple(name for name, option in OPTIONS.items() if option.kind in (SIZE, STEP, HALFLIFE))
# Each of these says which rows a window holds.
_EXTENTS = {"size", "halflife", "periods"}


def key_of(name: str) -> str:
    """Give an option's name in run files and checkpoints."""
    return OPTIONS[name].flag or name if name in OPTIONS else name


_NAMES_BY_KEY = {key_of(name): name for name in OPTIONS}


def flag(name: str) -> str:
    """Spell an option as on the command line."""
    return "INPUT" if name == INPUT else "--" + key_of(name).replace("_", "-")


def flag_value(value: Any) -> str:
    """Spell a value as on the command line."""
    if isinstance(value, dict):
        return ",".join(f"{name}={weight:g}" for name, weight in value.items())
    if isinstance(value, list | tuple):
        items = [item if isinstance(item, str) else ":".join(map(str, item)) for item in value]
        return ",".join(items) or "none"
    return "none" if value is None else str(value)


def _as_flag(mention: Mention) -> str:
    name, value, _ = mention
    if value is None or value is True:
        return flag(name)
    if value is False:
        return flag(f"no_{name}")
    return f"{flag(name)} {flag_value(value)}"


def with_flags(text: str) -> str:
    """Spell a message's options as on the command line."""
    return Message(text).spelled(_as_flag)


def default_in_words(option: Option) -> str:
    """Say what holds where a flag is not given; nothing if it is required, or is simply off."""
    if option.if_none:
        return option.if_none
    if option.section == REQUIRED or option.kind is SWITCH or option.default in (None, ()):
        return ""
    return flag_value(option.default).removesuffix(".0")


def flags_of(name: str) -> str:
    """Spell an option as click declares it. A switch that is not simply off by default has a flag for each value."""
    option = OPTIONS[name]
    has_opposite = option.kind is SWITCH and option.default is not False
    return f"{flag(name)}/{flag(f'no_{name}')}" if has_opposite else flag(name)


def run_flags(command: Callable[..., int]) -> Callable[..., int]:
    """Give a command a flag for each option."""
    for name, option in reversed(OPTIONS.items()):
        default = default_in_words(option)
        text = f"{option.help.removesuffix('.')} [{default}]." if default else option.help
        if option.kind is SWITCH:
            command = click.option(flags_of(name), name, is_flag=True, default=None, help=text)(command)
        elif name != INPUT:
            command = click.option(flag(name), name, metavar=option.kind.metavar, help=text)(command)
    return command


class SectionedCommand(click.Command):
    """Lists its options under their headings. The last takes those that have none, such as ``--help``."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {str(parameter.name): parameter.get_help_record(ctx) for parameter in self.get_params(ctx)}
        records[INPUT] = (flag(INPUT), OPTIONS[INPUT].help)
        for title in SECTIONS:
            names = [name for name in records if (OPTIONS[name].section if name in OPTIONS else SECTIONS[-1]) == title]
            with formatter.section(title):
                formatter.write_dl([record for name in names if (record := records[name])])


def _value(name: str, given: Any) -> Any:
    """Read and check a flag's text or a run file's value."""
    kind = OPTIONS[name].kind
    value = kind.parse(name, given)
    # A duration waits, as a run that is resumed may have begun with one that is now refused.
    if value is None or (name in DURATIONS and isinstance(value, str) and nanoseconds(value)):
        return value
    return kind.check(name, value)


def _parse_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeError as error:
        raise ValueError(f"{path} is not UTF-8 text: save it as UTF-8 ({error})") from error
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from error


def _beside(run_file: Path, value: Any) -> Any:
    """Take paths from the run file's own folder."""
    if isinstance(value, tuple):
        return tuple(_beside(run_file, path) for path in value)
    if isinstance(value, Path):
        return run_file.parent / value.expanduser()
    if not isinstance(value, str) or value == "-":
        return value
    return str(run_file.parent / Path(value).expanduser())


def _read_run_file(path: Path) -> dict[str, Any]:
    values = {}
    for written, given in _parse_toml(path).items():
        key = written.replace("-", "_")
        if key not in _NAMES_BY_KEY:
            hint = spelling_hint(key, _NAMES_BY_KEY, {name: key_of(name) for name in OPTIONS})
            if isinstance(given, dict):
                hint = "; keys stand at the top level, in no [section]"
            raise ValueError(f"{path}: unknown key '{written}'{hint}")
        name = _NAMES_BY_KEY[key]
        if name in values:
            raise ValueError(f"{path}: key '{key}' is given twice")
        try:
            value = _value(name, given)
        except ValueError as error:
            raise ValueError(f"{path}: {message_of(error).spelled(lambda each: repr(key_of(each.name)))}") from None
        values[name] = _beside(path, value) if OPTIONS[name].kind.is_path(value) or isinstance(value, Path) else value
    return values


def spec_from(flags: Mapping[str, Any], run_file: str | None) -> RunSpec:
    """Combine flags, where None means not given, with a run file that they override. `checked` is yet to be called."""
    values = _read_run_file(Path(run_file)) if run_file else {}
    given = {name: _value(name, text) for name, text in flags.items() if text is not None}
    for alternatives in (_EXTENTS, {"resume", "overwrite"}):  # A flag for any of them replaces the file's.
        if alternatives & given.keys():
            values = {name: value for name, value in values.items() if name not in alternatives}
    values |= given
    if "size" in values and "halflife" in values:  # The library lets None stand beside a halflife, as it did in 0.2.
        raise ValueError("--window and --halflife exclude each other: exponential weights cover every row so far")
    required = [name for name, option in OPTIONS.items() if option.section == REQUIRED]
    if _EXTENTS & values.keys():
        required.remove("size")
    absent = [flag(name) for name in required if name not in values]
    if absent:
        raise ValueError(f"missing {', '.join(absent)}: give each on the command line or in a --config file")
    if "level" in values and "portfolio" not in values and "risk" not in values.get("statistics", ()):
        raise ValueError("--level is for figures of risk: pass --portfolio or --statistics risk too")
    first, *more = values.pop(INPUT)
    return RunSpec(first, more_inputs=tuple(more), **values)


def stored_value(spec: RunSpec, name: str) -> Any:
    """Give an option's value as a run file would."""
    if name == "size" and (spec.halflife or spec.periods):
        return None
    if name == "size" and spec.accumulates:
        return EVERY_ROW
    value = getattr(spec, name)
    return value.source if isinstance(value, DatedWeights) else value
