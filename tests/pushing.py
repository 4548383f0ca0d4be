"""Feeding a live table as carelessly as a user may: in any pieces, with bad rows and restarts between them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs


def as_frame(windows, like):
    """Put the dicts of `push` into a frame with the types of an empty one."""
    frame = pd.DataFrame(windows)
    if "time" in frame:
        frame = frame.set_index("time")
    else:
        frame.index = frame["window"].to_numpy() - 1
    assert list(frame.columns) == list(like.columns)
    return frame.astype(like.dtypes.to_dict())


def pushed_one_by_one(live, piece, rng):
    windows = []
    has_labels = not isinstance(piece.index, pd.RangeIndex)
    for label, row in piece.iterrows():
        forms = [row.to_dict(), row[::-1], dict(row[::-1]), row.to_numpy(), row.tolist()]
        windows += live.push(forms[rng.integers(len(forms)) if live.rows_seen else 0], label if has_labels else None)
    return [as_frame(windows, live.update(piece[:0]))] if windows else []


def restarted(live, rng, **again):
    way = rng.integers(3)
    if way == 0:
        live.save("live.h5")
        return cs.LiveTable.load("live.h5", **again)
    if way == 1 and not again.get("statistics") and not again.get("pool"):
        return pickle.loads(pickle.dumps(live))
    return copy.copy(live)


def refuse_a_bad_piece(live, piece):
    bad = piece.copy()
    bad.iloc[-1] = 1e305
    with pytest.raises(ValueError, match=f"^row {live.rows_seen + len(bad) - 1}, .* too large"):
        live.update(bad)


def live_table(x, rng, longest=25, **options):
    """Give the parts of a live table on a frame, joined, and its notes at the end."""
    live = cs.LiveTable(**options)
    own = [each for each in options.get("statistics", ()) if isinstance(each, cs.Statistic)]
    parts = []
    while live.rows_seen < len(x):
        piece = x.iloc[live.rows_seen : live.rows_seen + rng.integers(longest)]
        if len(piece) and rng.random() < 0.1:
            refuse_a_bad_piece(live, piece)
        if rng.random() < 0.3:
            parts += pushed_one_by_one(live, piece[:6], rng)
        else:
            parts.append(live.update(piece))
        if rng.random() < 0.2:
            live = restarted(live, rng, statistics=own, pool=options.get("pool"))
    return pd.concat([*parts, live.finish()]), live.notes


def assert_same_table(found, expected, tolerance=1e-8):
    """P-values are compared by their logarithms, or every small one would pass."""
    found, expected = found.copy(), expected.copy()
    for table in (found, expected):
        for name in table.filter(regex=r"^(mardia_)?p\d$"):
            table[name] = np.log(table[name].clip(1e-300))
    options = {"rtol": tolerance, "atol": tolerance, "check_freq": False, "check_index_type": False}
    pd.testing.assert_frame_equal(found, expected, **options)
