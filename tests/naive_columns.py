"""An oracle for each statistic of a table, as docs/reference/columns.md defines it. None imports from the product.

An oracle takes one window, and gives every column of the statistic by name.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import naive
import naive_risk
from naive_pvalues import gaussian_pvalue


class Within(NamedTuple):
    """In place of a value: a number within these bounds, or else a blank if that is allowed."""

    low: float
    high: float
    may_be_blank: bool = True


class SomeOf(NamedTuple):
    """In place of a value: none or more of these names, separated by semicolons."""

    names: list[str]


class LabelOf(NamedTuple):
    """In place of a value: the label of the row that another column names."""

    column: str


def dense_cumulant(rows, weights, order):
    return naive.dense(naive.weighted_deviations(rows, weights).cumulants(order), rows.shape[1], order)


def parts_of(signals):
    """Give the real and the imaginary parts. Both are missing if either is."""
    parts = {f"{name}.{part}": getattr(signals[name].to_numpy(), part) for part in ("real", "imag") for name in signals}
    return pd.DataFrame(parts).mask(np.tile(signals.isna(), 2))


class Joint:
    """What the joint figures use: the variables without a gap, in the rows that are not wholly missing."""

    def __init__(self, rows, weights, names, standardise):
        self.rows, kept = naive.complete_part(rows)
        self.names = [names[j] for j in kept]
        self.weights = weights[~np.isnan(rows).all(axis=1)]
        self.effective_rows = self.weights.sum() ** 2 / np.sum(self.weights**2)
        self.mean = np.average(self.rows, axis=0, weights=self.weights)
        self.covariance = dense_cumulant(self.rows, self.weights, 2)
        self.units = np.sqrt(np.diagonal(self.covariance)) if standardise else 1
        self.tensor = cache(lambda order: dense_cumulant(self.rows / self.units, self.weights, order))
        self.pvalue = cache(lambda order: gaussian_pvalue(self.tensor(2), self.tensor(order), self.effective_rows))

    def norm(self, order):
        return np.sqrt(np.sum(self.tensor(order) ** 2))


class Window:
    """The rows [start, stop) of a stream and their weights, with the table's options.

    If the stream is complex, `signals` has those rows, and the variables are their parts.
    """

    def __init__(self, stream, start, stop, weights, options, min_rows):
        frame = stream.iloc[start:stop]
        self.signals = frame if np.iscomplexobj(frame.to_numpy()) else None
        variables = frame if self.signals is None else parts_of(frame)
        self.rows = variables.to_numpy()
        self.names = list(variables)
        self.stream = stream
        self.start = start
        self.stop = stop
        self.weights = weights
        self.options = options
        self.order = options["order"]
        self.min_rows = min_rows
        self.joint = Joint(self.rows, weights, self.names, options["standardise"])

    def values(self, name):
        return self.rows[:, self.names.index(name)]

    def is_present(self, *names):
        return ~np.isnan([self.values(name) for name in names]).any(axis=0)

    def has_enough(self, *names):
        return self.is_present(*names).sum() >= self.min_rows

    def cumulant(self, *index):
        """One element, from the rows that have all of its variables."""
        if not self.has_enough(*index):
            return np.nan
        present = self.is_present(*index)
        distinct = sorted(set(index))
        rows = np.column_stack([self.values(name)[present] for name in distinct])
        return dense_cumulant(rows, self.weights[present], len(index))[tuple(map(distinct.index, index))]

    def standardised(self, name, order):
        return self.cumulant(*[name] * order) / self.cumulant(name, name) ** (order / 2)

    def shape(self, name):
        if self.has_enough(name) and not self.options["bias"]:
            values = pd.Series(self.values(name))
            return {"skewness": values.skew(), "kurtosis": values.kurt()}
        return {"skewness": self.standardised(name, 3), "kurtosis": self.standardised(name, 4)}


def for_each(names, figures_of):
    return {f"{figure}_{name}": value for name in names for figure, value in figures_of(name).items()}


def norms(window):
    joint = window.joint
    return {"norm_c1": np.linalg.norm(joint.mean / joint.units), "norm_c2": joint.norm(2)}


def nu(window):
    joint = window.joint
    return {f"nu{k}": joint.norm(k) / joint.norm(2) ** (k / 2) for k in range(3, window.order + 1)}


def pvalues(window):
    return {k: window.joint.pvalue(k) for k in range(3, window.order + 1)}


def alarming_orders(window):
    by_order = pvalues(window)
    return [k for k, pvalue in by_order.items() if pvalue < window.options["alpha"] / len(by_order)]


def gaussian(window):
    columns = {f"p{k}": pvalue for k, pvalue in pvalues(window).items()}
    return columns | {"alarm": int(bool(alarming_orders(window)))}


def top(window):
    tensor = window.joint.tensor(max(alarming_orders(window), default=window.order))
    squared_norms = {name: np.sum(tensor[j] ** 2) for j, name in enumerate(window.joint.names)}
    ranked = sorted(squared_norms, key=squared_norms.get, reverse=True)
    return {"top_variables": ";".join(ranked[:3])}


def mardia(window):
    joint = window.joint
    t = joint.effective_rows
    n = len(joint.names)
    shares = joint.weights / joint.weights.sum()
    centred = joint.rows - joint.mean
    products = centred @ np.linalg.inv(joint.covariance) @ centred.T
    skewness = shares @ products**3 @ shares
    kurtosis = shares @ np.diagonal(products) ** 2
    small_sample = (n + 1) * (t + 1) * (t + 3) / (t * ((t + 1) * (n + 1) - 6))
    return {
        "mardia_skewness": skewness,
        "mardia_kurtosis": kurtosis,
        "mardia_p3": stats.chi2.sf(t * small_sample * skewness / 6, math.comb(n + 2, 3)),
        "mardia_p4": 2 * stats.norm.sf(abs(kurtosis - n * (n + 2)) / math.sqrt(8 * n * (n + 2) / t)),
    }


def risk_figures(window, returns, fewest, usual_tail):
    options = window.options
    place = window.start, window.stop, window.weights, fewest
    manner = options.get("level", 0.95), options.get("tail") or usual_tail, options.get("volatility_halflife")
    return naive_risk.figures(returns, *place, *manner)


def risk(window):
    def figures_of(name):
        *_, var, es, valid = risk_figures(window, window.stream[name], window.min_rows, "corrected")
        return {"var": var, "es": es, "valid": valid}

    return for_each(window.names, figures_of)


def portfolio(window):
    """With equal weights on the complete assets, or with dated ones."""
    stream = window.stream
    weights = window.options["portfolio"]
    fewest = window.min_rows
    if isinstance(weights, str):
        weights = pd.Series(1 / len(window.joint.names), window.joint.names)
        rows = len(window.joint.rows)
        warm_up = 2 * window.options.get("volatility_halflife", 0)
        has_changing_weights = window.options["missing"] == "skip"
        enough = max(rows - warm_up, rows // 2) if has_changing_weights and window.start >= warm_up else rows
        fewest = min(fewest, enough) if warm_up else 1
    else:
        weights = weights.reindex(stream.index[window.stop - 1 :][:1], method="ffill").iloc[0]
    figures = risk_figures(window, stream[weights.index].to_numpy() @ weights.to_numpy(), fewest, "modified")
    names = ["variance", "skewness", "kurtosis", "var", "es", "valid"]
    return {f"portfolio_{name}": figure for name, figure in zip(names, figures, strict=True)}


def marginals(window):
    shapes = pd.DataFrame(map(window.shape, window.names))
    return {f"max_{figure}": largest for figure, largest in shapes.abs().max().items()}


def columns(window):
    return for_each(window.names, window.shape)


def cumulants(window):
    orders = range(3, window.order + 1)
    return for_each(window.names, lambda name: {f"c{k}": window.standardised(name, k) for k in orders})


def with_benchmark(window, figures):
    benchmark = window.options["benchmark"]

    def figures_of(name):
        if not window.has_enough(name, benchmark):
            return dict.fromkeys(figures, np.nan)
        every = naive.with_benchmark(window.values(name), window.values(benchmark), window.weights)
        return {figure: every[figure] for figure in figures}

    return for_each([name for name in window.names if name != benchmark], figures_of)


def realised(window):
    def figures_of(name):
        if not window.has_enough(name):
            return dict.fromkeys(["realised_variance", "realised_skewness", "realised_kurtosis"], np.nan)
        return naive.realised(window.values(name))

    return for_each(window.names, figures_of)


def counts(window):
    rows, variables = window.joint.rows.shape
    each = for_each(window.names, lambda name: {"rows": window.is_present(name).sum()})
    return {"rows": rows, "variables": variables} | each


def elements(window):
    return {f"c{len(index)}_{'_'.join(index)}": window.cumulant(*index) for index in window.options["elements"]}


def change(window):
    """Its figures depend on the whole stream and on seeded permutations, so this only bounds them.

    The tests in tests/change check their values.
    """
    baseline = window.options["baseline"]
    has_begun = window.stop > baseline
    may_be_tested = window.start >= baseline
    orders = [str(k) for k in range(1, window.order + 1)]
    expected = {f"change_p{k}": Within(0, 1) if may_be_tested else np.nan for k in orders}
    expected |= {f"change_size{k}": Within(0, np.inf) if may_be_tested else np.nan for k in orders}
    expected["changed"] = SomeOf(orders if has_begun else [])
    expected["changed_variables"] = SomeOf(window.names if has_begun else [])
    expected["change_score"] = Within(0, 1.2 + 1e-12, may_be_blank=False) if has_begun else np.nan
    expected["onset_row"] = Within(0, window.stop - 1) if has_begun else np.nan
    expected["onset"] = LabelOf("onset_row")
    if window.options["rebaseline"]:
        expected["baseline_start"] = Within(0, window.stop, may_be_blank=False) if has_begun else 0
        expected["baseline_stop"] = (
            Within(baseline, window.stop, may_be_blank=False) if has_begun else Within(0, baseline)
        )
    return expected


def alerts(window):
    """Severity depends on the baseline's rows, so this only bounds it. The tests in tests/change check its values."""
    if window.stop <= window.options["baseline"]:
        return {"severity": np.nan, "alert": 0, "alert_variables": ""}
    return {"severity": Within(0, np.inf, False), "alert": Within(0, 1, False), "alert_variables": SomeOf(window.names)}


def signal_cumulants(window):
    wanted = [(p, q) for p in range(2, window.order + 1, 2) for q in range(p // 2 + 1) if (p, q) != (2, 1)]

    def figures_of(name):
        present = window.signals[name].notna().to_numpy()
        values = window.signals[[name]].to_numpy()[present]

        def cumulant(p, q):
            return naive.complex_cumulant(np.tile(values, p), q, window.weights[present])

        has_enough = len(values) >= window.min_rows
        return {f"c{p}{q}": cumulant(p, q) / cumulant(2, 1) ** (p // 2) if has_enough else np.nan for p, q in wanted}

    return for_each(window.signals, figures_of)


def signal_counts(window):
    rows, variables = window.joint.rows.shape
    each = for_each(window.signals, lambda name: {"rows": window.signals[name].count()})
    return {"rows": rows, "variables": variables} | each


# By the statistic's name in the catalogue.
ORACLES = {
    "norms": norms,
    "nu": nu,
    "marginals": marginals,
    "gaussian": gaussian,
    "top": top,
    "columns": columns,
    "mardia": mardia,
    "cumulants": cumulants,
    "comoments": partial(with_benchmark, figures=["beta", "coskewness", "cokurtosis"]),
    "betas": partial(with_benchmark, figures=["skewness_beta", "kurtosis_beta"]),
    "residuals": partial(with_benchmark, figures=["residual_skewness", "residual_kurtosis", "residual_coskewness"]),
    "realised": realised,
    "counts": counts,
    "risk": risk,
    "elements": elements,
    "change": change,
    "portfolio": portfolio,
    "alerts": alerts,
}
COMPLEX_ORACLES = ORACLES | {"cumulants": signal_cumulants, "counts": signal_counts}


def expected_columns(window, statistics):
    """Give every column of these statistics."""
    oracles = ORACLES if window.signals is None else COMPLEX_ORACLES
    return {column: value for name in statistics for column, value in oracles[name](window).items()}
