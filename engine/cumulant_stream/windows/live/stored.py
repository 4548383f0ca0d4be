"""A live stream as the datasets of a file or a pickle; ``docs/reference/stored-formats.md`` describes them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from cumulant_workers.pools.pool import Pool

from ...change.detector import Detector
from ...change.history import Excerpt
from ...checks import real_array
from ...messages import counted, listed, option
from ...options.specs import LiveSpec
from ...rows.batch import Batch
from ...rows.dated_weights import DatedWeights
from ...rows.side_inputs import vector_by_variable
from ...rows.stored_labels import labels_or_none, labels_record, record_or_none, restored_labels
from ...rows.variables import Variables
from ...stats.own_statistic import Statistic
from ...storage import Part, State, as_record
from ..intake import benchmark_apart
from .gate import Gate
from .separate_baseline import SeparateBaseline
from .stream import LiveStream

_VERSION = 4
_LIVE = "live"
_WAITING = "waiting_rows"
_BENCHMARK = "whole_benchmark"
_WEIGHTS = "dated_weights"
_BASELINE = "unused_baseline"
_BASELINE_TIMES = "unused_baseline_times"
_OWN_DATASETS = (_LIVE, _WAITING, _BENCHMARK, _WEIGHTS, _BASELINE, _BASELINE_TIMES)
# What stands in a record for an option's value that is in a dataset, or is the baseline that the table holds.
_APART = {"apart": True}


def _stored_weights(weights: Any) -> Any:
    if weights is None or isinstance(weights, str):
        return weights
    if isinstance(weights, DatedWeights):
        return {"dates": labels_record(weights.frame.index), "assets": labels_record(weights.frame.columns)}
    weights = vector_by_variable(weights)
    is_mapping = isinstance(weights, Mapping)
    labels = list(weights.keys()) if is_mapping or isinstance(weights, pd.Series) else None
    values = real_array("weights", list(weights.values()) if is_mapping else weights)
    return {"values": values.tolist(), "labels": record_or_none(labels), "is_mapping": is_mapping}


def _weights_from(stored: Any, state: State) -> Any:
    if not isinstance(stored, dict):
        return stored
    if "dates" in stored:
        dates = restored_labels(stored["dates"])
        assets = restored_labels(stored["assets"])
        return DatedWeights.of(pd.DataFrame(state.read(_WEIGHTS), dates, assets))
    if stored["labels"] is None:
        return stored["values"]
    weights = pd.Series(stored["values"], restored_labels(stored["labels"]))
    return weights.to_dict() if stored["is_mapping"] else weights


def _options_of(spec: LiveSpec) -> dict[str, Any]:
    """Give the options in values that JSON holds. The workers belong to the machine, and so are left out."""
    options = {name: getattr(spec, name) for name in spec.options() if name != "pool"}
    if options["size"] is ...:
        del options["size"]
    options["statistics"] = [each for each in spec.statistics if isinstance(each, str)]
    options["portfolio"] = _stored_weights(spec.portfolio)
    if not isinstance(spec.variables, int | np.integer | None):
        options["variables"] = {"labels": labels_record(spec.variables)}
    for name in ("benchmark", "baseline"):
        if not isinstance(options[name], str | int | None):
            options[name] = _APART
    return options


def _own_descriptions(spec: LiveSpec, variables: Variables) -> list[dict[str, Any]]:
    if not spec.own_statistics or variables.is_complex is None:
        return spec.own_descriptions(None)
    with warnings.catch_warnings(action="ignore"):  # The table has given them.
        return spec.own_descriptions(spec.table_columns(variables.dim or 0, variables.names, variables.is_complex))


def state_of(stream: LiveStream) -> State:
    """Give all that decides a stream's later windows, but for its pool and the functions of its own statistics."""
    snapshot, waiting = stream.stored()
    datasets: dict[str, Sequence[Part]] = dict(snapshot.datasets) if snapshot else {}
    record = {
        "options": _options_of(stream.spec),
        "own_statistics": _own_descriptions(stream.spec, stream.gate.variables),
        "gate": stream.gate.record(),
        "notes": stream.said,
        "has_ended": stream.has_ended,
    }
    if waiting:
        datasets[_WAITING] = [waiting.rows]
        record["waiting_labels"] = record_or_none(waiting.labels)
    benchmark = benchmark_apart(stream.spec)
    if benchmark:
        datasets[_BENCHMARK] = [benchmark.values]
        record["benchmark_labels"] = record_or_none(benchmark.labels)
    if stream.spec.has_dated_weights:
        datasets[_WEIGHTS] = [stream.spec.portfolio.frame.to_numpy()]
    if stream.baseline:
        excerpt = stream.baseline.excerpt
        datasets[_BASELINE] = [excerpt.rows]
        datasets |= {} if excerpt.times is None else {_BASELINE_TIMES: [excerpt.times]}
        record["baseline_variables"] = asdict(stream.baseline.variables)
        record["baseline_keys"] = None if excerpt.labels is None else excerpt.labels.tolist()
    return State(datasets | {_LIVE: as_record(record)}, _VERSION)


def _own_statistics(given: Any, record: dict[str, Any]) -> list[Statistic]:
    """Pick the user's own among the statistics that are given again, and refuse any that the table did not have."""
    chosen = () if given is None else LiveSpec.checked_value("statistics", given)
    own = [each for each in chosen if isinstance(each, Statistic)]
    names = [each for each in chosen if isinstance(each, str)]
    stored_names = record["options"]["statistics"]
    if names and names != stored_names:
        raise ValueError(f"the table was saved with the statistics {stored_names}, and cannot go on with {names}")
    stored = record["own_statistics"]
    if len(own) != len(stored):
        had = f" ({listed([each['name'] for each in stored])})" if stored else ""
        raise ValueError(
            f"the table was saved with {counted(len(stored), 'statistic')} of your own{had}, but is given {len(own)}. "
            "A file holds no functions: pass the same objects again, as " + option("statistics")
        )
    return own


def _spec_from(kind: type[LiveSpec], state: State, own: Sequence[Statistic], pool: Pool | None) -> LiveSpec:
    record = state.record(_LIVE)
    options = record["options"]
    options["statistics"] = [*options["statistics"], *own]
    options["portfolio"] = _weights_from(options["portfolio"], state)
    if isinstance(options["variables"], dict):
        options["variables"] = restored_labels(options["variables"]["labels"])
    if options["baseline"] == _APART:
        options["baseline"] = np.empty((0, 0))
    if options["benchmark"] == _APART:
        labels = labels_or_none(record["benchmark_labels"])
        values = state.read(_BENCHMARK)
        options["benchmark"] = values if labels is None else pd.Series(values, labels)
    return kind(**options, pool=pool).checked()


def _unused_baseline(state: State, record: dict[str, Any]) -> SeparateBaseline | None:
    if not state.has(_BASELINE):
        return None
    rows = state.read(_BASELINE)
    times = state.read(_BASELINE_TIMES) if state.has(_BASELINE_TIMES) else None
    keys = record.get("baseline_keys") and np.array(record["baseline_keys"], object)
    return SeparateBaseline(Excerpt(-len(rows), rows, times, keys), Variables.from_record(record["baseline_variables"]))


def _require_same_statistics(given: list[dict[str, Any]], stored: list[dict[str, Any]]) -> None:
    """Refuse statistics that differ from the saved ones in more than their names."""
    for now, then in zip(given, stored, strict=True):
        for key in sorted(now.keys() - {"name"}):
            if now[key] != then[key]:
                raise ValueError(
                    f"the statistic {now['name']} is not the one that the table was saved with: its '{key}' is "
                    f"{now[key]!r:.200}, and was {then[key]!r:.200}"
                )


def stream_from(
    kind: type[LiveSpec], state: State, statistics: Any, pool: Pool | None, detector: Detector | None = None
) -> LiveStream:
    """Go on from what `state_of` gave, with the caller's `statistics`."""
    record = state.record(_LIVE)
    spec = _spec_from(kind, state, _own_statistics(statistics, record), pool)
    gate = Gate(spec)
    gate.restore(record["gate"])
    _require_same_statistics(_own_descriptions(spec, gate.variables), record["own_statistics"])
    stream = LiveStream(spec, gate, _unused_baseline(state, record))
    stream.detector = detector
    stream.said = tuple(record["notes"])
    stream.has_ended = record["has_ended"]
    datasets = {name: parts for name, parts in state.datasets.items() if name not in _OWN_DATASETS}
    if datasets:
        waiting = Batch(state.read(_WAITING), labels_or_none(record["waiting_labels"])) if state.has(_WAITING) else None
        stream.restore(State(datasets), waiting)
    return stream
