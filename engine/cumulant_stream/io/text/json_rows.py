"""Tables in JSON: JSON Lines, or one document. Their rows are rewritten as cells, and then parsed like other text."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ...messages import listed, option_name
from . import cells

# Numbers are kept as text, so that the same parser converts them as in every other text table.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
# JSON's own numbers always have a point, so they are rewritten with the decimal mark of the numbers in its strings.
_DECODERS = {
    ".": _DECODER,
    ",": json.JSONDecoder(parse_float=lambda text: text.replace(".", ","), parse_int=str, parse_constant=str),
}
_OPENING = re.compile(r'\s*(\{\s*("|$)|\[\s*([\[{]|$)|\[\s*("[^"]*"|[-\d][-+.\deE]*|null|NaN)\s*(,|\]?\s*$))')
_NOT_SPACE = re.compile(r"\S")


def looks_like_json(text: str) -> bool:
    """Tell the start of JSON from that of a title in brackets."""
    return _OPENING.match(text) is not None


def opens_a_document(text: str) -> bool:
    """Tell whether a text begins one JSON document, rather than JSON Lines or a table with a title in JSON."""
    text = text.lstrip()
    first_line = text.partition("\n")[0]
    if not looks_like_json(first_line):
        return False
    text = text.rstrip()
    try:
        _, end = _DECODER.raw_decode(text)
    except (ValueError, RecursionError):
        return True  # The value goes on beyond this text, or its reader will say what is wrong.
    are_indented_rows = "\n" in text[:end] and text[end:].lstrip().startswith("{")  # As jq writes them.
    return end == len(text) or are_indented_rows


def are_json(lines: Sequence[str]) -> bool:
    """Tell whether a text's first lines are JSON, judging by those that have digits."""
    with_digits = [line for line in lines if any(map(str.isdigit, line))]
    in_json = [line for line in with_digits if looks_like_json(line)]
    are_most_characters = 2 * sum(map(len, in_json)) > sum(map(len, with_digits))
    if are_most_characters and looks_like_json(with_digits[-1]):
        return True
    are_most_lines = 2 * len(in_json) > len(with_digits)
    return are_most_lines or opens_a_document("\n".join(lines))


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """Yield the scalars within a value, each with its dotted path."""
    if not isinstance(value, dict | list):
        yield path, value
        return
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, inner in items:
        yield from _leaves(inner, f"{path}.{key}" if path else str(key))


def _flattened(row: Any) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for path, value in _leaves(row, ""):
        while path in record:  # The key "a.b" has the same path as "b" within "a".
            path += "_2"
        record[path] = value
    return record


def record_in(line: str, decimal: str = ".") -> dict[str, Any] | None:
    """Give a line's values by their keys or positions, nested ones as in ``quote.bid``; None if it is no JSON row."""
    try:
        value = _DECODERS[decimal].decode(line)
    except (ValueError, RecursionError):
        return None
    return _flattened(value) if isinstance(value, dict | list) else None


def cells_of(record: dict[str, Any], keys: Sequence[str]) -> list[str]:
    """Give a record's values as text, in the columns' order."""
    values = map(record.get, keys)
    return ["" if value is None else " ".join(str(value).split()) for value in values]


def flat_lines(block: bytes, keys: Sequence[str], decimal: str) -> str | None:
    """Rewrite a block as tab-separated text in one pass.

    Give None unless every line has exactly these keys, with a number or a string under each.
    """
    if b"\\" in block:  # Only an escape can put a tab, a quote or a line end into a value.
        return None
    lines = block.decode().split("\n")[:-1]
    try:
        records = _DECODERS[decimal].decode(f"[{','.join(lines)}]")
        if len(records) != len(lines) or any(len(record) != len(keys) for record in records):
            return None
        positions = [str(j) for j in range(len(keys))]
        if list(keys) == positions and all(isinstance(record, list) for record in records):
            return "\n".join(map("\t".join, records)) + "\n"
        return "\n".join(["\t".join([record[key] for key in keys]) for record in records]) + "\n"
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def is_number(value: Any) -> bool:
    """Tell whether a value from `record_in` is a number."""
    return isinstance(value, str) and cells.is_plain_number(value)


def _rows_of_split(document: dict[str, Any]) -> list[Any]:
    """Read what pandas writes with ``orient="split"``."""
    names = list(map(str, document["columns"]))
    rows = [dict(zip(names, row, strict=True)) for row in document["data"]]
    labels = document.get("index")
    if not labels:
        return rows
    return [{"index": label} | row for label, row in zip(labels, rows, strict=True)]


def _are_row_labels(keys: Iterable[str]) -> bool:
    """Tell whether all keys begin as numbers and dates do."""
    return all(re.match(r"-?\d", key) for key in keys)


def _rows_of_nested(document: dict[str, dict[str, Any]]) -> list[Any]:
    """Read what pandas writes with ``orient="index"`` or ``orient="columns"``."""
    inner_keys = next(iter(document.values()))
    if _are_row_labels(document) and not _are_row_labels(inner_keys):
        return [{"index": label} | row for label, row in document.items()]
    return [{"index": label} | {name: column[label] for name, column in document.items()} for label in inner_keys]


def _rows_of_object(document: dict[str, Any]) -> list[Any]:
    """Find the table in a JSON object: in a layout of pandas, as its one array of rows, or as an array per column."""
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return _rows_of_split(document)
    values = list(document.values())
    if values and all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values):
        return _rows_of_nested(document)
    arrays = {name: value for name, value in document.items() if isinstance(value, list) and value}
    tables = [value for value in arrays.values() if all(isinstance(row, dict | list) for row in value)]
    if len(arrays) == 1 and tables:
        return tables[0]
    if arrays and not tables and len({len(value) for value in arrays.values()}) == 1:
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
    raise ValueError(
        f"this JSON holds no one table (its keys are {listed(list(document)) or 'none'}): save the rows as one array, "
        "or as JSON Lines"
    )


def _values_in(text: str) -> Iterator[Any]:
    """Yield the JSON values that follow one another in a text."""
    decoder = json.JSONDecoder()
    end = 0
    while start := _NOT_SPACE.search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        yield value


def _are_equally_long_arrays(rows: list[Any]) -> bool:
    return all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows)


def _named_by_first_row(rows: list[Any]) -> list[Any]:
    """Turn arrays into objects, if the first of them is a header."""
    if len(rows) < 2 or not _are_equally_long_arrays(rows):
        return rows
    names = rows[0]
    are_names = all(isinstance(name, str) and cells.kind_of(name) == cells.TEXT for name in names)
    if not are_names or len(set(names)) < len(names):
        return rows
    return [dict(zip(names, row, strict=True)) for row in rows[1:]]


def _with_all_keys_first(rows: list[Any]) -> list[Any]:
    """Give the first row every key, as the columns are taken from the first rows."""
    if not rows or not all(isinstance(row, dict) for row in rows):
        return rows
    keys = dict.fromkeys(key for row in rows for key in _flattened(row))
    return [keys | _flattened(rows[0]), *rows[1:]]


def document_as_lines(text: str, transpose: bool) -> bytes:
    """Rewrite a JSON document that holds a table, with a line for each row."""
    try:
        document, *more = _values_in(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON: {error}") from None
    if more:
        document = [document, *more]
    rows = _rows_of_object(document) if isinstance(document, dict) else document
    rows = [row if isinstance(row, dict | list) else [row] for row in rows]
    if transpose:
        if not _are_equally_long_arrays(rows):
            raise ValueError(option_name("transpose") + " needs JSON that is an array of equally long arrays")
        rows = list(map(list, zip(*rows, strict=True)))
    rows = _with_all_keys_first(_named_by_first_row(rows))
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows).encode(errors="replace")
