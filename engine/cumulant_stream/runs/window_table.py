"""The rows of ``windows.csv``."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cumulant_workers.arrays import Floats

from ..analysis.attribution import contributions
from ..analysis.gaussianity import kurtosis, non_gaussianity, pvalue_of, skewness, spectrum
from ..streaming.rolling import WindowResult

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+(e[-+]?[0-9]+)?")


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a name or label for a formula, and the cell on one line."""
    cell = " ".join(cell.splitlines())
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(cell) else cell


def as_written(cell: str) -> str:
    """Undo the protection of a label that looks like a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _line(cells: Sequence[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def header_line(order: int, timed: bool) -> bytes:
    """Name the columns."""
    nus, ps = ([f"{prefix}{k}" for k in range(3, order + 1)] for prefix in ("nu", "p"))
    place = ["window", "start", "stop", *["time"] * timed]
    return _line([*place, "norm_c1", "norm_c2", *nus, "max_skewness", "max_kurtosis", *ps, "alarm", "top_variables"])


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(np.abs(values)))  # Constant variables, which give NaN, are passed over.


def alarming_orders(pvalues: dict[int, float], alpha: float) -> list[int]:
    """List the orders whose p-value is below their equal share of `alpha`."""
    return [order for order, p in pvalues.items() if p < alpha / len(pvalues)]


def window_line(result: WindowResult, label: str | None, alpha: float) -> tuple[bytes, bool]:
    """Compute a window's row, and say whether it raises the alarm."""
    c, rows = result.cumulants, result.stop - result.start
    nus = {k: non_gaussianity(c, k) for k in range(3, c.order + 1)}
    eigenvalues = spectrum(c)
    pvalues = {k: pvalue_of(nu, eigenvalues, k, rows) for k, nu in nus.items()}
    alarming = alarming_orders(pvalues, alpha)
    shares = contributions(c[max(alarming, default=c.order)])
    leaders = [(c.names or ())[j] for j in np.argsort(-shares, kind="stable")[:3] if shares[j] > 0]
    cells = [
        *result[:3],
        *([] if label is None else [_as_text(label)]),
        c[1].norm(),
        c[2].norm(),
        *nus.values(),
        _largest(skewness(c)) if c.order >= 3 else math.nan,
        _largest(kurtosis(c)) if c.order >= 4 else math.nan,
        *pvalues.values(),
        int(bool(alarming)),
        ";".join(map(_as_text, leaders)),
    ]
    return _line(cells), bool(alarming)


def read_table(path: Path) -> dict[str, list[str]]:
    """Read the whole rows of a ``windows.csv`` that may still be growing, column by column."""
    text = path.read_bytes().rpartition(b"\n")[0].decode("utf-8-sig", errors="replace")
    try:
        header, *rows = list(csv.reader(text.splitlines())) or [[]]
    except csv.Error as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    if header and (header[0] != "window" or "alarm" not in header or any(len(row) != len(header) for row in rows)):
        raise ValueError(f"{path} is damaged, or was saved again in another form: it is not as a run writes it")
    return {name: [row[j] for row in rows] for j, name in enumerate(header)}
