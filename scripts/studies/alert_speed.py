"""The cost of the alert beside a PCA chart, and of the two tests beside those of an earlier release."""

import warnings
from pathlib import Path

import numpy as np

import cumulant_stream as cs

from .alert_peers import pca_chart
from .checking import require_close, skewed_rows
from .labelled import Recording, server
from .timing import in_process, paired, seconds


def _recording(case: str | list[int]) -> Recording:
    """Read a server's file, or draw so many rows and variables, for a window and a step."""
    if isinstance(case, str):
        return server(Path(case))
    rows, dim, size, step = case
    return Recording(skewed_rows(rows, dim), size, step, min(20 * size, rows // 5), [])


def _table(recording: Recording, **options: bool) -> object:
    x, size, step, baseline, _ = recording
    return cs.rolling_statistics(x, size, step, statistics=[], baseline=baseline, pool=cs.ThreadPool(1), **options)


def alert_beside_chart(case: str | list[int]) -> dict[str, float]:
    """Time the alert alone, and the chart."""
    recording = _recording(case)

    def ours() -> float:
        return seconds(lambda: _table(recording, change_tests=False))

    ours()
    return paired(ours, lambda: seconds(lambda: pca_chart(recording)), 21)


def two_tests(case: str | list[int]) -> dict[str, object]:
    """Time a table with a baseline, and give its p-values. Any release can run this."""
    recording = _recording(case)
    warnings.simplefilter("ignore")  # An earlier release warns of wander.
    _table(recording._replace(x=recording.x[: recording.baseline + 2 * recording.size]))
    tables = []
    taken = seconds(lambda: tables.append(_table(recording)))
    return {"seconds": taken, "pvalues": np.nan_to_num(tables[0].filter(like="change_p")).tolist()}


def tests_beside(released: dict[str, str] | None, case: str | list[int]) -> dict[str, float]:
    """Time today's tests and a release's in turn, and check that their p-values agree."""
    pvalues = []

    def timed(env: dict[str, str] | None) -> float:
        result = in_process(two_tests, env=env, case=case)
        pvalues.append(np.log(np.maximum(result["pvalues"], 1e-300)))
        require_close(pvalues[-1], pvalues[0], 1e-9)
        return result["seconds"]

    return paired(lambda: timed(None), lambda: timed(released), 5)
