"""`LiveTable`: its parts are the batch table, it loses nothing, and it says what it refuses."""

import copy
import datetime
import decimal
import itertools
import os
import pickle
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import cumulant_stream as cs
from cumulant_stream.windows.live import stream
from driving import interrupted, launch
from pushing import as_frame, assert_same_table, live_table

pytestmark = pytest.mark.filterwarnings("ignore:.*passed over", "ignore:.*mostly present", "ignore:.*NaN wherever")

DAY = pd.Timestamp("2024-03-01")
SLOPE = cs.Statistic(lambda c: {"slope": c[0, 1] / c[1, 1]}, groups="pairs")


def frame(rng, rows=300, zone=None, columns="abc"):
    times = pd.Timestamp("2024-03-01", tz=zone) + pd.to_timedelta(rng.integers(20, 400, rows).cumsum(), "min")
    return pd.DataFrame(rng.standard_t(6, size=(rows, len(columns))) + 20, times, list(columns))


def but_units(notes):
    """The note on units is judged by whichever window ends the first part."""
    return sorted(note for note in notes if "will dominate" not in note)


def assert_as_batch(x, rng, longest=25, **options):
    found, notes = live_table(x, rng, longest, **options)
    expected = cs.rolling_statistics(x, **options, align=False)
    assert_same_table(found, expected)
    assert but_units(notes) == but_units(expected.attrs["notes"])
    return found, expected


JOBS = {
    "rows": {"size": 40, "statistics": "columns"},
    "default columns": {"size": 40, "step": 3},
    "steps beyond the window": {"size": 20, "step": 33, "statistics": ["nu", "mardia"]},
    "early windows": {"size": 40, "step": 7, "min_rows": 5, "statistics": ["cumulants", "realised"], "bias": False},
    "rows form": {"size": 40, "form": "rows"},
    "duration": {"size": "5D", "statistics": ["nu", "columns"]},
    "days": {"size": "7D", "step": "D", "offset": "18h"},
    "months": {"periods": 1, "step": "ME", "statistics": "columns"},
    "weeks": {"periods": 2, "step": "W-FRI", "closed": "left", "portfolio": {"a": 1, "c": -2}},
    "expanding": {"size": None, "min_rows": 9, "statistics": ["nu", "columns", "counts"]},
    "halflife": {"halflife": "2D", "step": "12h", "portfolio": "equal", "min_rows": 9},
    "named benchmark": {"size": 40, "benchmark": "b", "statistics": ["betas", "residuals"]},
    "own statistic": {"size": 40, "statistics": ["columns", SLOPE], "elements": [("a", "b", "b")]},
    "own statistic for ever": {"halflife": 30, "min_rows": 5, "statistics": [SLOPE]},
    "leading baseline": {"size": 30, "step": 2, "baseline": 120, "block": 4, "alpha": 0.2, "rebaseline": True},
    "baseline by time": {"size": "4D", "step": "6h", "baseline": 130, "block": 4, "alpha": 0.2, "cycle": "1D"},
}


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("job", [pytest.param(job, marks=pytest.mark.quick if job == "rows" else ()) for job in JOBS])
def test_the_parts_are_the_batch_table(job, zone, rng):
    x = frame(rng, zone=zone)
    x.iloc[200:, 1] *= 3
    assert_as_batch(x, rng, **JOBS[job])


@pytest.mark.parametrize("job", ["rows", "default columns", "expanding", "leading baseline"])
def test_rows_without_labels_give_parts_that_count_on(job, rng):
    found, _ = assert_as_batch(frame(rng).reset_index(drop=True), rng, **JOBS[job])
    assert found.index.tolist() == list(range(len(found)))


@pytest.mark.parametrize("missing", ["skip", "drop"])
@pytest.mark.parametrize("job", ["rows", "default columns", "duration", "weeks", "named benchmark", "own statistic"])
def test_gaps_and_a_blank_start(job, missing, rng):
    x = frame(rng)
    x.iloc[:3] = x.iloc[100] = x.iloc[rng.integers(300, size=5), 1] = np.nan
    x.iloc[250, 2] = np.inf
    assert_as_batch(x, rng, **JOBS[job], missing=missing)


def test_a_blank_start_sets_the_grid_as_in_the_batch_table(rng):
    x = pd.DataFrame(rng.normal(size=(200, 2)), pd.date_range("2024-01-31", periods=200)).pct_change()
    assert_as_batch(x, rng, 3, periods=1, step="7D", statistics="columns")


@pytest.mark.parametrize("options", [{"size": 40}, {"halflife": 20, "min_rows": 9}, {"size": "5D", "step": "D"}])
@pytest.mark.parametrize("is_labelled", [True, False])
def test_a_benchmark_of_its_own(options, is_labelled, rng):
    x = frame(rng, columns="abm")
    market = x.pop("m")
    benchmark = market[::-1] if is_labelled else market.to_numpy()
    assert_as_batch(x, rng, benchmark=benchmark, statistics=["betas"], **options)


def test_a_dated_benchmark_beside_rows_without_times_is_questioned(rng):
    live = cs.LiveTable(size=5, benchmark=frame(rng)["a"])
    with pytest.warns(UserWarning, match="matched by position"):
        live.push(GOOD)


def test_a_separate_baseline_is_matched_by_name(rng):
    x = frame(rng, 500) * [1, 10, 100]
    baseline = x[["c", "a", "b"]][:200]
    stream = x[200:].copy()
    stream.iloc[150:, 0] += 3
    found, _ = assert_as_batch(stream, rng, size=40, baseline=baseline, block=4, alpha=0.1, statistics=[])
    assert found["changed_variables"].iloc[-1] == "a"


@pytest.mark.parametrize("options", [{"size": 40, "statistics": ["nu", "cumulants"]}, {"halflife": 9, "min_rows": 9}])
def test_complex_rows(options, rng):
    assert_as_batch(frame(rng) * np.exp(1j * rng.normal(size=(300, 3))), rng, **options)


@pytest.mark.parametrize("job", ["rows", "default columns", "days", "halflife", "leading baseline"])
def test_snapshots_and_replays_change_nothing(job, rng, monkeypatch):
    monkeypatch.setattr(stream, "_FEWEST_JOURNALED", 5)
    monkeypatch.setattr(stream, "_FEWEST_WITH_BASELINE", 5)
    assert_as_batch(frame(rng), rng, **JOBS[job])


@pytest.mark.parametrize(
    "options", [{"size": 6000}, {"size": 60, "form": "rows"}, {"size": "600D", "min_rows": 50, "step": 10}]
)
def test_long_updates_between_pushes(options, rng):
    """These change engines: for many windows at once, and as a window by time grows."""
    columns = [f"v{j}" for j in range(30 if "form" in options else 8)]
    rows = {6000: 7500, 60: 1500}.get(options["size"], 9000)
    assert_as_batch(frame(rng, rows, columns=columns), rng, 900, **options)


@pytest.mark.quick
def test_pushes_match_scipy_after_a_spike_has_left(rng):
    x = rng.exponential(size=(700, 2)) + 1e6
    x[200] = 1e14
    live = cs.LiveTable(size=150, statistics="columns")
    windows = [window for row in x for window in live.push(row)]
    assert [window["stop"] for window in windows] == list(range(150, 701))
    for window in windows:
        rows = x[window["start"] : window["stop"], 1] - 1e6
        assert window["skewness_x2"] == pytest.approx(stats.skew(rows), rel=1e-9)
        assert window["kurtosis_x2"] == pytest.approx(stats.kurtosis(rows), rel=1e-9)
    assert {type(value) for value in windows[0].values()} == {int, float}


def test_empty_parts_have_the_table_s_columns_and_types(rng):
    x = frame(rng)
    options = {"size": 30, "baseline": 120, "block": 4, "alpha": 0.2, "statistics": ["top", "gaussian", "counts"]}
    live = cs.LiveTable(**options)
    expected = cs.rolling_statistics(x, **options)[:0]
    for part in (live.update(x[:0]), live.update(x[:5]), live.update(x[5:5])):
        pd.testing.assert_frame_equal(part, expected)
    assert cs.LiveTable(size=5).update([]).columns.tolist() == ["window", "start", "stop"]


def test_joined_parts_keep_the_variables_labels(rng):
    live = cs.LiveTable(size=5, statistics="columns")
    live.push({10001: 0.1, 10002: 0.2})
    live = pickle.loads(pickle.dumps(live))
    parts = [live.update(pd.DataFrame(rng.normal(size=(4, 2)), columns=[10002, 10001])) for _ in range(3)]
    assert cs.by_variable(pd.concat(parts), "skewness").columns.tolist() == [10001, 10002]


def test_every_form_of_a_row(rng):
    x = frame(rng, 8).round(2)
    expected = cs.rolling_statistics(x, 4, statistics="columns")
    feeds = {
        "iterrows": [(row,) for _, row in x.iterrows()],
        "itertuples": [(row,) for row in x.itertuples()],
        "frames": [(x[i : i + 1].iloc[:, ::-1],) for i in range(8)],
        "polars": [(pl.DataFrame(row[::-1].to_dict()), str(t)) for t, row in x.iterrows()],
        "Arrow": [(pl.DataFrame(row[::-1].to_dict()).to_arrow(), t) for t, row in x.iterrows()],
        "xarray": [(row[::-1].rename("x").rename_axis("channel").to_xarray(), t) for t, row in x.iterrows()],
        "records": list(zip(x.iloc[:, ::-1].to_records(index=False), x.index, strict=True)),
        "decimals": [({k: decimal.Decimal(str(v)) for k, v in row.items()}, t) for t, row in x.iterrows()],
        "datetimes": [(tuple(row), t.to_pydatetime()) for t, row in x.iterrows()],
        "datetime64": list(zip(x.to_numpy(), x.index.to_numpy(), strict=True)),
    }
    for feed in feeds.values():
        live = cs.LiveTable(size=4, statistics="columns", variables=list("abc"))
        assert_same_table(as_frame([each for call in feed for each in live.push(*call)], expected), expected)
        assert (live.rows_seen, live.last_time) == (8, x.index[-1])
    live = cs.LiveTable(size=4, statistics="columns", times="when")
    ticks = x.rename_axis("when").reset_index()
    windows = [each for tick in ticks[:6].to_dict("records") for each in live.push(tick)]
    assert_same_table(pd.concat([as_frame(windows, expected), live.update(pl.from_pandas(ticks[6:]))]), expected)


@pytest.mark.parametrize(
    "times",
    [
        1.7e9 + 3600.5 * np.arange(60),
        [f"{day:02} March 2024 {hour:02}:00" for day in range(1, 16) for hour in (1, 7, 13, 19)],
        list(pd.date_range("2024-03-01", periods=60).date),
        list(pd.period_range("2024-03-01", periods=60, freq="D")),
        list(pd.to_timedelta(5 * np.arange(60), "h")),
        [
            datetime.datetime.fromisoformat(str(time))
            for time in pd.date_range("2024-03-07", periods=60, freq="5h", tz="America/New_York")
        ],
    ],
)
def test_every_kind_of_time_survives_a_restart(times, rng):
    x = rng.normal(size=(60, 2))
    options = {"periods": 2, "step": "D", "statistics": "columns"}
    expected = cs.rolling_statistics(x, times=times, **options)
    live = cs.LiveTable(**options)
    windows = []
    for row, time in zip(x, times, strict=True):
        windows += live.push(row, time)
        live = pickle.loads(pickle.dumps(live))
        assert live.last_time == time
    assert [window["time"] for window in windows] == [times[stop - 1] for stop in expected["stop"].iloc[:-1]]
    assert [window["kurtosis_x1"] for window in windows] == pytest.approx(
        expected["kurtosis_x1"].iloc[:-1].tolist(), nan_ok=True
    )


@pytest.mark.parametrize(("name", "times"), [("time_ms", 10 * np.arange(150)), ("t (min)", np.arange(150) / 600)])
def test_a_key_s_name_tells_the_unit_of_its_times(name, times, rng):
    x = pd.DataFrame({name: times, "a": rng.normal(size=150)})
    options = {"size": "1s", "times": name, "statistics": "columns"}
    expected = cs.rolling_statistics(x, **options)
    live = cs.LiveTable(**options)
    assert_same_table(as_frame([each for tick in x.to_dict("records") for each in live.push(tick)], expected), expected)


@pytest.mark.parametrize("options", [{"size": 5}, {"size": "5D", "times": "date"}])
def test_the_order_of_day_and_month_is_remembered(options, rng):
    x = pd.DataFrame({"date": pd.date_range("2024-01-20", periods=60).strftime("%d/%m/%Y"), "a": rng.normal(size=60)})
    live = cs.LiveTable(**options)
    parts = []
    for top in range(0, 60, 5):
        parts.append(live.update(x[top : top + 5]))
        live = copy.copy(live)
    assert_same_table(pd.concat(parts), cs.rolling_statistics(x, **options))
    with pytest.raises(ValueError, match="more than one way: parse the column 'date' first"):
        cs.LiveTable(size=5, times="date").update(x[15:20])


@pytest.mark.parametrize("zone", ["text", "dateutil/Europe/Berlin"])
def test_parts_keep_one_zone_across_daylight_saving(zone, rng):
    times = pd.date_range("2024-03-28", periods=40, freq="5h", tz="Europe/Berlin" if zone == "text" else zone)
    x = pd.DataFrame({"time": times.astype(str) if zone == "text" else times, "a": rng.normal(size=40)})
    live = cs.LiveTable(periods=1, step="D")
    parts = []
    for top in range(0, 40, 3):
        parts.append(live.update(x[top : top + 3]))
        live = copy.copy(live)
    index = pd.concat([*parts, live.finish()]).index
    assert index.dtype.kind == "M" and (index == cs.rolling_statistics(x, periods=1, step="D").index).all()


def test_a_time_of_day_is_still_one_after_a_restart():
    live = cs.LiveTable(size=5)
    live.push([1.0], datetime.time(9, 30))
    assert copy.copy(live).last_time == datetime.time(9, 30)


def test_a_key_that_is_left_out_is_a_missing_value():
    live = cs.LiveTable(size=3, statistics="counts", missing="skip", variables=["a", "b"])
    live.push({"a": 1})
    live.push({"a": None, "b": pd.NA})
    (window,) = live.push({"b": 2, "a": 3})
    assert (window["rows_a"], window["rows_b"]) == (2, 1)


def test_the_caller_may_use_its_buffer_and_its_weights_again(rng):
    x = rng.normal(size=(120, 2))
    weights = np.array([1.0, 2.0])
    live = cs.LiveTable(size=50, step=25, portfolio=weights)
    weights[:] = 0
    buffer = np.empty((6, 2))

    def buffers(rows):
        for part in np.split(rows, len(rows) // 6):
            buffer[:] = part
            yield buffer

    parts = [*map(live.update, buffers(x[:30])), live.update(buffers(x[30:60]))]
    live = copy.copy(live)
    parts.append(live.update(x[60:]))
    assert_same_table(pd.concat(parts), cs.rolling_statistics(x, 50, 25, portfolio=[1, 2]))


GOOD = {"a": 1.0, "b": 2.0, "c": 3.0}
LATE = DAY + pd.Timedelta("900D")
REFUSED = [
    (([1, 2], LATE), r"row 60: the rows have 2 column\(s\), but the window has 3"),
    ((GOOD | {"d": 1}, LATE), "row 60: there is no variable 'd'"),
    (({"a": 1, "b": 2, "C": 3}, LATE), "row 60: there is no variable 'C'; did you mean 'c'"),
    (({"a": 1, "b": 2}, LATE), 'row 60: it has no value for c; missing="skip"'),
    ((GOOD | {"b": np.nan}, LATE), "row 60, column 'b': the value is missing"),
    ((GOOD | {"b": np.inf}, LATE), "row 60, column 'b': the value is infinite"),
    ((GOOD | {"b": "1.5"}, LATE), "row 60: the value of 'b' must be a number, not '1.5'"),
    ((GOOD | {"b": [1, 2]}, LATE), "row 60: the value of 'b' must be a number"),
    ((GOOD | {"b": 1j}, LATE), "row 60: these rows are complex"),
    ((np.ones((2, 3)), LATE), "row 60: push takes one row"),
    (("abc", LATE), "row 60: a row must be a dict"),
    ((GOOD, DAY), "row 60: the time goes back, to 2024-03-01"),
    ((GOOD, LATE.tz_localize("UTC")), "row 60: some times have a zone"),
    ((GOOD, LATE.timestamp()), "row 60: the times so far were dates"),
    ((GOOD | {"b": 10**400}, LATE), "row 60: the value of 'b' must be a number"),
    ((GOOD, [LATE]), "row 60: time must be one time"),
]


@pytest.mark.quick
@pytest.mark.parametrize("size", [40, "5D"])
def test_a_refused_push_names_its_cause_and_row_and_changes_nothing(size, rng):
    x = frame(rng, 90)
    x.iloc[:2] = np.nan
    live = cs.LiveTable(size=size, statistics="columns")
    first = live.update(x[:60])
    for call, message in REFUSED:
        with pytest.raises(ValueError, match=message):
            live.push(*call)
    with pytest.raises(ValueError, match="row 70: the time goes back"):
        live.update(pd.concat([x[60:70], x[65:]]))
    with pytest.raises(ValueError, match=r"the rows from row 70 on: the columns are \['a', 'b'\]"):
        live.update([x[60:70], x[70:][["a", "b"]]])
    assert (live.rows_seen, live.last_time) == (60, x.index[59])
    assert_same_table(pd.concat([first, live.update(x[60:])]), cs.rolling_statistics(x, size, statistics="columns"))


def test_errors_count_dropped_rows_too(rng):
    x = frame(rng, 20)
    x.iloc[[3, 4, 11], 0] = np.nan
    live = cs.LiveTable(size="2D", missing="drop")
    live.update(x[:10])
    with pytest.raises(ValueError, match="row 14: the time goes back"):
        live.update(pd.concat([x[10:14], x[:1]]))
    with pytest.raises(ValueError, match="row 10: a duration needs the rows' times: push each with time="):
        live.push(GOOD)
    assert live.notes == ["2 rows dropped for missing values"]


def test_a_refused_first_row_settles_nothing():
    live = cs.LiveTable(size=2, statistics="counts", portfolio={"b": 1})
    with pytest.raises(ValueError, match="'b'"):
        live.push({"a": 1.0})
    with pytest.raises(ValueError, match='pass times="when"'):
        live.push({"b": 1.0, "when": DAY})
    live.push({"b": 1.0, "c": 2.0})
    assert live.push({"b": 3.0, "c": 2.0})[0]["portfolio_variance"] == 1


def test_a_first_key_that_may_be_the_time_is_questioned():
    with pytest.warns(UserWarning, match="'timestamp' is taken as a variable"):
        cs.LiveTable(size=5).push({"timestamp": 1.7e9, "a": 1.0})


@pytest.mark.parametrize(
    "option", [{"align": True}, {"progress": True}, {"wide_by": "ticker"}, {"times": np.arange(9)}]
)
def test_what_a_stream_cannot_have_is_refused_by_name(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        cs.LiveTable(size=5, **option)


@pytest.mark.parametrize("job", ["rows", "default columns", "days", "halflife", "leading baseline"])
def test_ctrl_c_anywhere_leaves_the_table_as_it_was(job, rng, monkeypatch):
    monkeypatch.setattr(stream, "_FEWEST_JOURNALED", 20)
    monkeypatch.setattr(stream, "_FEWEST_WITH_BASELINE", 20)
    x = frame(rng, 240)
    x.iloc[170:] += 3
    expected = cs.rolling_statistics(x, **JOBS[job])
    live = cs.LiveTable(**JOBS[job])
    parts = []
    stops = 0
    for top in range(0, len(x), 4):
        part = None
        longest = 1500
        while part is None:
            assert live.rows_seen == top
            with warnings.catch_warnings(), np.errstate():  # A trace can raise where no signal can: before __exit__.
                part = interrupted(lambda: live.update(x[top : top + 4]), rng.integers(longest))  # noqa: B023
            longest *= 2
            stops += part is None
        parts.append(part)
    assert stops > 20
    assert_same_table(pd.concat([*parts, live.finish()]), expected)


def test_ctrl_c_at_every_line_of_a_push(rng):
    x = rng.normal(size=(60, 2))
    live = cs.LiveTable(size=20, statistics="columns")
    live.update(x[:59])
    for line in itertools.count():
        assert live.notes == []  # This opens the table again, so that the push itself is what is interrupted.
        windows = interrupted(lambda: live.push(x[59]), line)
        if windows is not None:
            break
        assert live.rows_seen == 59
    assert line > 100
    assert windows[0]["kurtosis_x1"] == pytest.approx(stats.kurtosis(x[40:, 0]))


def test_an_error_in_a_statistic_names_it_and_loses_nothing(rng):
    is_broken = []

    def fragile(c):
        return {"mean": c[0] / (1 if not is_broken else None)}

    x = rng.normal(size=(30, 1))
    live = cs.LiveTable(size=10, statistics=cs.Statistic(fragile))
    live.update(x[:20])
    is_broken.append(True)
    with pytest.raises(ValueError, match="the statistic fragile failed"):
        live.push(x[20])
    is_broken.clear()
    assert live.push(x[20])[0]["mean_x1"] == pytest.approx(x[11:21].mean())


def test_load_wants_the_same_statistics_again(rng):
    live = cs.LiveTable(halflife=10, statistics=["columns", SLOPE])
    live.update(frame(rng, 20))
    live.save("feed.h5")
    other = cs.Statistic(lambda c: {"slope": c[0, 1] / c[0, 0]}, groups="pairs")
    for given, message in [(None, "1 statistic of your own"), (other, "not the one"), (["nu", SLOPE], "cannot go on")]:
        with pytest.raises(ValueError, match=message):
            cs.LiveTable.load("feed.h5", statistics=given)
    for given in (SLOPE, ["columns", SLOPE]):
        assert cs.LiveTable.load("feed.h5", statistics=given).push(GOOD) == copy.copy(live).push(GOOD)


def test_finish_ends_a_step_and_later_steps_may_follow(rng):
    x = frame(rng, 100)
    options = {"periods": 2, "step": "D", "statistics": "columns"}
    live = cs.LiveTable(**options)
    parts = []
    for _, day in x.groupby(x.index.date):
        parts += [live.update(day), live.finish(), live.finish()]
        live = pickle.loads(pickle.dumps(live))
        with pytest.raises(ValueError, match=r"the step that finish\(\) has ended"):
            live.push(GOOD, day.index[-1])
    assert_same_table(pd.concat(parts), cs.rolling_statistics(x, **options))


def test_a_note_is_made_once_and_outlives_a_restart(rng):
    x = frame(rng, 100) * [1, 1, 1000]
    live = cs.LiveTable(size=20, portfolio=[1, 1, 0])
    live.update(x[:50])
    live = copy.copy(live)
    live.update(x[50:])
    assert any("will dominate" in note for note in live.notes)
    assert live.notes[1:] == cs.rolling_statistics(x, 20, portfolio=[1, 1, 0]).attrs["notes"][1:]


def test_finish_warns_of_many_dropped_rows(rng):
    live = cs.LiveTable(size=5, missing="drop")
    live.update(frame(rng, 40).mask(lambda x: x > 20.5))
    with pytest.warns(UserWarning, match="rows were dropped"):
        live.finish()


def test_a_failed_save_keeps_the_old_file(rng, monkeypatch):
    live = cs.LiveTable(size=50)
    live.update(frame(rng, 10))
    live.save("feed.h5")
    live.push(GOOD)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device")))
        with pytest.raises(OSError, match="No space"):
            live.save("feed.h5")
    assert os.listdir() == ["feed.h5"]
    assert cs.LiveTable.load("feed.h5").rows_seen == 10


def test_load_refuses_other_and_damaged_files(rng):
    cs.SlidingWindow(5).save("window.h5")
    with pytest.raises(ValueError, match="a window file, not a live table file"):
        cs.LiveTable.load("window.h5")
    live = cs.LiveTable(size=5)
    live.update(frame(rng, 10))
    live.save("feed.h5")
    with h5py.File("feed.h5", "r+") as file:
        file["rows"][0, 0] += 1
    with pytest.raises(ValueError, match="damaged"):
        cs.LiveTable.load("feed.h5")


def test_a_saved_table_holds_rows_and_no_tensors(rng):
    x = rng.normal(size=(1000, 24))
    live = cs.LiveTable(size=800, step=200, form="packed")
    live.update(x)
    live.save("feed.h5")
    assert Path("feed.h5").stat().st_size < 1.2 * x[:800].nbytes


LATE_KERNELS = """
import numpy as np, pandas as pd, warnings, cumulant_stream as cs
from numba.core.dispatcher import Dispatcher
import gc
warnings.simplefilter("ignore")
def kernels():
    every = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {(each.py_func.__name__, str(types)) for each in every for types in each.signatures}
x = pd.DataFrame(np.random.default_rng(1).normal(size=(9000, %d)), pd.date_range("2024", periods=9000, freq="h"))
live = cs.LiveTable(**%r)
while not live.push(x.iloc[live.rows_seen]):
    pass
first = kernels()
top = live.rows_seen
x.iloc[top + 5] *= 1e9
x.iloc[top + 900 :] += 1e3
for count in (1, 1, 3, 40, 1, 700, 1, 2500, 1, 1):
    live.update(x[live.rows_seen :][:count])
    live.push(x.iloc[live.rows_seen])
live.finish()
print(sorted(name for name, _ in kernels() - first))
"""


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (3, {"size": 500, "statistics": "columns", "baseline": 2000, "step": 20}),
        (12, {"size": 3000}),
        (60, {"size": 60, "step": 2}),
    ],
)
def test_no_kernel_is_first_needed_after_the_first_window(variables, options):
    assert launch("", python=("-c", LATE_KERNELS % (variables, options))).splitlines()[-1] == "[]"
