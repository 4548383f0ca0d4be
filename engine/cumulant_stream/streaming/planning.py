"""From a schedule's `Shape` to what the other parts are told of it."""

from typing import Any

from ..change.blocking import Blocking
from ..estimators.costs import Demand
from ..estimators.estimator import Recipe
from ..schedules.schedule import Shape
from ..statistics.catalogue import TableSpec
from ..wording import counted, too_few_rows


def recipe_for(shape: Shape, order: Any, precision: Any, form: Any) -> Recipe:
    """Check what a window computes."""
    return Recipe.checked(shape.size, order, precision, form, shape.span, shape.halflife)


def demand_for(shape: Shape, spec: TableSpec) -> Demand:
    """Say what a table asks of its windows."""
    return Demand(shape.step if isinstance(shape.step, int) else 0, spec.wanted, shape.is_fixed)


def blocking_for(shape: Shape, block: int | None) -> Blocking:
    """Say how the stream is cut for the comparison with a baseline."""
    if not shape.is_fixed:
        raise ValueError(
            "a baseline is compared with windows of one length in rows, a number of rows apart: it cannot be "
            "combined with durations, an expanding window, a halflife or min_rows"
        )
    return Blocking.of_windows(shape.size, int(shape.step), block)


def why_no_window(shape: Shape, source: str, rows: int, time_notes: list[str], dropped: int = 0) -> str:
    """Say why a stream made no window, with what was assumed of its times."""
    if shape.is_fixed:
        return too_few_rows(source, rows, shape.size, dropped)
    if shape.min_rows:
        wanted = f"a window of at least {counted(shape.min_rows, 'row')}"
    else:
        wanted = f"a full window of {shape.span or shape.size}" if shape.span or shape.size else "a window"
    cause = f"{source} has {counted(rows, 'row')}, which never make {wanted} at a step of {shape.step}"
    return "; ".join([cause, *time_notes])
