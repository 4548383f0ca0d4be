"""Steps of time as pandas' ``resample`` cuts them. It imports nothing from the product."""

import re

import pandas as pd
import pytest

# One of each kind of alias, with counts and anchors.
CALENDAR_STEPS = ["D", "B", "2B", "W", "W-FRI", "2W-WED", "ME", "MS", "2ME", "3MS", "BME", "BMS"]
CALENDAR_STEPS += ["QE", "QS", "QE-NOV", "2QS-FEB", "BQE", "BQS", "YE", "YS", "YE-JUN", "2YE", "BYE", "BYS"]


def as_pandas_spells(step):
    """Before version 2.2, pandas wrote the end of a month as M, of a quarter as Q and of a year as A."""
    if isinstance(step, str) and pd.offsets.MonthEnd().freqstr == "M":
        return re.sub("([MQ])E", r"\1", step).replace("YE", "A").replace("YS", "AS")
    return step


def skip_where_pandas_differs(step, closed=None):
    """Before version 2.2, pandas cut business periods that are closed on the right at other times than it does now."""
    is_old = as_pandas_spells("ME") != "ME"
    if is_old and (step == "BYE" or (closed == "right" and step in ("B", "2B", "BQS"))):
        pytest.skip("this pandas is no oracle for that step")


def rows_by_period(times, step, offset=None, closed=None):
    """Count each period's rows. Days and the calendar go by the local clock, and pandas gives the second no offset."""
    skip_where_pandas_differs(step, closed)
    offset = pd.Timedelta(offset or 0)
    if not step.endswith("h"):
        times = times.tz_localize(None)
    if re.fullmatch(r"\d*[hD]", step):
        length = pd.Timedelta(step if step[0].isdigit() else f"1{step}")
        in_hours = pd.offsets.Hour(length // pd.Timedelta("1h"))
        return pd.Series(1, times).resample(in_hours, offset=offset, closed=closed).count()
    return pd.Series(1, times - offset).resample(as_pandas_spells(step), closed=closed).count()


def stops_by_resample(times, step, offset=None, closed=None):
    counts = rows_by_period(times, step, offset, closed)
    return counts.cumsum()[counts > 0].tolist()
