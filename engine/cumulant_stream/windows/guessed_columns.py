"""What the columns of a table without a description hold, by their names alone.

Such a table is an earlier release's, or has lost its ``attrs``, as in a CSV file.
"""

import re
from collections.abc import Sequence

from ..alerting.columns import ALERT_VARIABLES
from ..change.columns import ONSET
from ..stats.statistic import COMPLEX, FLOAT, LABEL, NAMES

# Columns begin with these words too, and go on with no variable's name.
_NO_FIGURES = {"max", "norm", "top", "mardia", "residual", "realised", "portfolio"}
_NO_FIGURES |= {"change", "changed", "onset", "baseline", "alert"}
_TYPES = {"top_variables": NAMES, "changed": NAMES, "changed_variables": NAMES, ONSET: LABEL}
_TYPES |= {ALERT_VARIABLES: NAMES}
_MAY_BE_COMPLEX = re.compile(r"c\d\d+_")
# The text of a number, a date, a duration, a tuple or an interval.
_MAY_BE_NO_TEXT = re.compile(r"-?[\d.]+(e[-+]\d+)?|\d{4}(-\d\d|Q\d).*|-?\d+ days .*|[(\[].*, .*[)\]]")


def guessed_type(name: str) -> str:
    """Give a column's type. Whole numbers pass for floats, and real cumulants from order 10 for complex ones."""
    return _TYPES.get(name, COMPLEX if _MAY_BE_COMPLEX.match(name) else FLOAT)


def _is_of_betas(labels: list[str]) -> list[bool]:
    """Tell ``skewness_beta_a``, beside ``skewness_a``, from the skewness of a variable named ``beta_a``."""
    known = set(labels)
    may_be = [label.startswith("beta_") and label.removeprefix("beta_") in known for label in labels]
    # Every variable but the benchmark has its beta.
    return may_be if 2 * sum(may_be) >= len(labels) - 1 else [False] * len(labels)


def _joins(label: str, count: int, names: set[str]) -> bool:
    """Tell whether a label is so many of the names, joined by underscores."""
    if count == 1:
        return label in names
    cuts = [at for at, character in enumerate(label) if character == "_"]
    return any(label[:at] in names and _joins(label[at + 1 :], count - 1, names) for at in cuts)


def _own_labels(figure: str, labels: list[str]) -> list[str]:
    """Keep the labels that are variables' names, and not the rest of a longer figure's name or an element's index."""
    if figure in ("skewness", "kurtosis"):
        return [label for label, is_beta in zip(labels, _is_of_betas(labels), strict=True) if not is_beta]
    if figure[:1] == "c" and figure[1:].isdecimal() and int(figure[1:]) > 1:
        names = set(labels)
        return [label for label in labels if not _joins(label, int(figure[1:]), names)]
    return labels


def guessed_variables(columns: Sequence[str], figure: str) -> list[str]:
    """List the variables that have this figure among some columns."""
    if figure in _NO_FIGURES:
        return []
    prefix = f"{figure}_"
    labels = _own_labels(figure, [name.removeprefix(prefix) for name in columns if name.startswith(prefix)])
    if figure not in ("skewness_beta", "kurtosis_beta"):
        return labels
    variables = set(guessed_variables(columns, figure.removesuffix("_beta")))
    has_own_figures = any(not name.startswith("beta_") for name in variables)
    return [label for label in labels if not (has_own_figures and f"beta_{label}" in variables)]


def may_be_no_text(name: str) -> bool:
    """Tell a variable's name that may be the text of another kind of label."""
    return _MAY_BE_NO_TEXT.fullmatch(name) is not None


def ambiguous_columns(columns: Sequence[str], figure: str) -> list[str]:
    """List the columns that may be this figure of one variable or another figure, where the others do not tell."""
    known = set(columns)
    base = figure.removesuffix("_beta")
    labels = [name.removeprefix(f"{base}_") for name in columns if name.startswith(f"{base}_")]
    if base in ("skewness", "kurtosis"):
        # A table that has the plain beta_a would have beta_beta_a too, were there a variable named beta_a.
        betas = [label for label in labels if label.startswith("beta_") and label.removeprefix("beta_") in labels]
        return [f"{base}_{label}" for label in betas if label not in known or f"beta_{label}" in known]
    joined = set(labels) - set(_own_labels(base, labels))
    # An element has one order, and a variable has figures of several.
    others = [name.partition("_")[2] for name in columns if not name.startswith(f"{base}_")]
    return [f"{base}_{label}" for label in dict.fromkeys(others) if label in joined]


def guessed_figures(columns: Sequence[str]) -> set[str]:
    """List what may be figures of single variables."""
    return {name.rpartition("_")[0] for name in columns} - {"", *_NO_FIGURES}
