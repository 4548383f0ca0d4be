"""One of each public object. The stored pickles are of this dictionary, made by earlier versions."""

import warnings

import numpy as np
import pandas as pd

import cumulant_stream as cs

VALUES = np.sin(np.arange(1800.0).reshape(600, 3) ** 2) ** 3 + [0, 10, -2]
ROWS = pd.DataFrame(VALUES, pd.date_range("2024-01-01", periods=600, freq="h"), list("abc"))
WIDE = (100 * np.sin(np.arange(250.0 * 80).reshape(250, 80) ** 2)).round()


def fed(window, stop=70):
    window.update(ROWS[:30])
    window.update(ROWS[30:stop])
    return window


def monitor(rows):
    with warnings.catch_warnings(action="ignore"):
        made = cs.ChangeMonitor(rows[:160], size=48, alpha=0.2)
    made.update(rows[160:215])
    return made


def public_objects(run_folder):
    packed = cs.cumulants(ROWS[:50])
    from_rows = cs.cumulants(ROWS[:50], form="rows")
    rows_window = fed(cs.SlidingWindow(40, form="rows"))
    rows_window.cumulants()
    return {
        "series": packed,
        "rows series": from_rows,
        "weighted series": cs.cumulants(ROWS[:50], weights=np.arange(50)),
        "moments": cs.moments(ROWS[:50], 3),
        "tensor": packed[4],
        "rows tensor": from_rows[4],
        "blocks": packed[3].to_blocks(2),
        "new window": cs.SlidingWindow(40, variables=["a", "b", "c"]),
        "window": fed(cs.SlidingWindow(40, pool=cs.ThreadPool(2))),
        "rows window": rows_window,
        "split window": fed(cs.SlidingWindow(40, pool=cs.ThreadPool(2, "tensor"))),
        "exponential": fed(cs.ExponentialWindow(20)),
        "exponential by time": fed(cs.ExponentialWindow("1D")),
        "live table": fed(cs.LiveTable(size="40h", step="D", portfolio={"a": 1, "c": 2}, missing="drop")),
        "live table for ever": fed(cs.LiveTable(halflife=20, step=4, min_rows=9, statistics=["nu", "columns"])),
        "monitor": monitor(ROWS),
        "wide monitor": monitor(WIDE),
        "change": monitor(ROWS).update(ROWS[215:])[0],
        "result": next(cs.rolling(ROWS, 50)),
        "mardia": cs.mardia(packed),
        "risk": cs.portfolio_risk(packed, "equal"),
        "selection": cs.select_variables(packed, 2),
        "run": cs.load_run(run_folder),
        "pool": cs.ThreadPool(3, "rows"),
        "error": cs.WorkerError("rank 1 failed"),
        "warning": cs.AccuracyWarning("digits were lost"),
        "names": {name: getattr(cs, name) for name in cs.__all__},
    }
