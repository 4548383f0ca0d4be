"""JSON: a value on each line, or one document that holds a table. Its rows are then read as a text table's are."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ...messages import listed
from . import cells

# Numbers stay as they are written, for the one parser that all text has.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_OPENING = re.compile(r'\s*(\{\s*("|$)|\[\s*([\[{]|$)|\[\s*("[^"]*"|[-\d][-+.\deE]*|null|NaN)\s*(,|\]?\s*$))')
_NOT_SPACE = re.compile(r"\S")


def looks_like_json(text: str) -> bool:
    """Tell the start of JSON from that of a title in brackets."""
    return _OPENING.match(text) is not None


def opens_a_document(text: str) -> bool:
    """Tell the start of one JSON value from a first value that others follow, or a table that it describes."""
    if not looks_like_json(text.lstrip().partition("\n")[0]):
        return False
    try:
        _, end = _DECODER.raw_decode(text := text.strip())
    except (ValueError, RecursionError):
        return True
    are_indented_rows = "\n" in text[:end] and text[end:].lstrip().startswith("{")  # As jq writes them.
    return end == len(text) or are_indented_rows


def are_json(lines: Sequence[str]) -> bool:
    """Tell whether most of a text's first numbers stand in JSON."""
    with_digits = [line for line in lines if any(map(str.isdigit, line))]
    in_json = sum(len(line) for line in with_digits if looks_like_json(line))
    is_mostly_json = 2 * in_json > sum(map(len, with_digits)) and looks_like_json(with_digits[-1])
    are_mostly_rows = 2 * sum(map(looks_like_json, with_digits)) > len(with_digits)
    return is_mostly_json or are_mostly_rows or opens_a_document("\n".join(lines))


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _leaves(inner, f"{path}.{key}" if path else str(key))


def _flattened(row: Any) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for path, value in _leaves(row, ""):
        while path in record:  # A key with a point in it spells a nested one's path.
            path += "_2"
        record[path] = value
    return record


def record_in(line: str) -> dict[str, Any] | None:
    """Give a line's values by their keys or positions, nested ones as in ``quote.bid``; None if it is no JSON row."""
    try:
        value = _DECODER.decode(line)
    except (ValueError, RecursionError):
        return None
    return _flattened(value) if isinstance(value, dict | list) else None


def cells_of(record: dict[str, Any], keys: Sequence[str]) -> list[str]:
    """Give a record's values as text, in the columns' order."""
    return ["" if (value := record.get(key)) is None else " ".join(str(value).split()) for key in keys]


def flat_lines(block: bytes, keys: Sequence[str]) -> str | None:
    """Rewrite lines as tab-separated text, quickly; None unless all are flat, and have just these keys and no null."""
    if b"\\" in block:  # Only an escape can put a tab, a quote or a line end into a value.
        return None
    lines = block.decode().split("\n")[:-1]
    try:
        records = _DECODER.decode(f"[{','.join(lines)}]")
        if len(records) != len(lines) or any(len(record) != len(keys) for record in records):
            return None
        if all(isinstance(record, list) for record in records) and list(keys) == list(map(str, range(len(keys)))):
            return "\n".join(map("\t".join, records)) + "\n"
        return "\n".join(["\t".join([record[key] for key in keys]) for record in records]) + "\n"
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def is_number(value: Any) -> bool:
    """Tell a value of `record_in` that is a number."""
    return isinstance(value, str) and cells.is_plain_number(value)


def _rows_of_object(document: dict[str, Any]) -> list[Any]:
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):  # pandas' "split".
        rows = [dict(zip(map(str, document["columns"]), row, strict=True)) for row in document["data"]]
        labels = document.get("index")
        return [{"index": label} | row for label, row in zip(labels, rows, strict=True)] if labels else rows
    values = list(document.values())
    if values and all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values):
        is_by_label = all(re.match(r"-?\d", key) for key in document)  # pandas' "index", and not its "columns".
        if is_by_label and not all(re.match(r"-?\d", key) for key in values[0]):
            return [{"index": label} | row for label, row in document.items()]
        return [{"index": label} | {name: own[label] for name, own in document.items()} for label in values[0]]
    arrays = {name: value for name, value in document.items() if isinstance(value, list) and value}
    tables = [value for value in arrays.values() if all(isinstance(row, dict | list) for row in value)]
    if len(tables) == 1 == len(arrays):
        return tables[0]
    if arrays and not tables and len({len(value) for value in arrays.values()}) == 1:
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
    raise ValueError(
        f"this JSON holds no one table (its keys are {listed(list(document)) or 'none'}): save the rows as one array, "
        "or as JSON Lines"
    )


def _values_in(text: str) -> Iterator[Any]:
    decoder = json.JSONDecoder()
    end = 0
    while start := _NOT_SPACE.search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        yield value


def _named_by_first_row(rows: list[Any]) -> list[Any]:
    """Turn arrays into objects, if the first of them is a header."""
    if len(rows) < 2 or not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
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
        if not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
            raise ValueError("--transpose needs JSON that is an array of equally long arrays")
        rows = list(map(list, zip(*rows, strict=True)))
    rows = _with_all_keys_first(_named_by_first_row(rows))
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows).encode(errors="replace")
