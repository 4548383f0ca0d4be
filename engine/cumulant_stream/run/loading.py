"""A run folder as Python objects."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..alerting.accounts import ACCOUNTS, Accounts
from ..alerting.columns import ALERT
from ..change.stored import stored_trace, stored_wandering
from ..change.trace import TRACE
from ..hints import PathLike
from ..messages import counted, warn_caller
from ..rows.times.times import TimeFormat
from ..storage import open_file
from ..tensors.loading import loaded_with_attributes
from ..tensors.series import TensorSeries
from ..tensors.tensor_file import fits_in_memory
from .checkpoint import DAMAGED_BY_RESUME, months_taken_for_milliseconds, read_run_state
from .folder import CHECKPOINT, LATEST, TABLE, read_windows
from .held_files import newest_version

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What a run has written so far; get one from `load_run`.

    Attributes
    ----------
    path : pathlib.Path
        The folder.
    table : pandas.DataFrame
        ``windows.csv``, as `rolling_statistics` would give it.
    cumulants : TensorSeries or None
        The tensors of window number `window`; None until there is one, or with a warning if they do not fit in memory.
    window : int or None
        The table's last window, or an earlier one while the run is in progress.
    settings : dict
        The options that decide the results, by their names in a run file.

    Examples
    --------
    >>> run = cs.load_run("run")
    >>> run.window, run.cumulants.rows
    (7, 60)
    """

    path: Path
    table: pd.DataFrame
    cumulants: TensorSeries | None
    window: int | None
    settings: dict[str, Any]

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, {counted(len(self.table), 'window')})"


def _latest_tensors(path: Path) -> tuple[TensorSeries | None, dict[str, Any]]:
    """Read the tensors if they fit in memory, and the attributes that say which window and run they are from."""
    with open_file(path, "tensor") as file:
        if not fits_in_memory(file.attributes):
            warn_caller(f"{path} does not fit in memory, so the run comes without its tensors: read parts with h5py")
            return None, dict(file.attributes)
    return loaded_with_attributes(path)


def _add_changes(table: pd.DataFrame, checkpoint: Path) -> None:
    """Add the ``attrs`` of a comparison with a baseline. A checkpoint of release 0.2 has no datasets for them."""
    with open_file(checkpoint, "checkpoint") as file:
        datasets = {name: file.read(name) for name in ("change", "trace") if file.has(name)}
        if datasets:
            table.attrs["wandering"] = stored_wandering(datasets)
        trace = stored_trace(datasets)
        if trace:
            table.attrs[TRACE] = trace.as_text(file.record("window")["names"], table)


def load_run(folder: PathLike) -> Run:
    """Read the folder of ``cumulants run``, also while the run is in progress.

    Parameters
    ----------
    folder : path-like

    Returns
    -------
    Run

    Raises
    ------
    ValueError
        If it is no run folder, or a file in it is damaged.

    See Also
    --------
    plot, load

    Examples
    --------
    After ``cumulants run stream.csv --window 60 --step 15 --out run``:

    >>> run = cs.load_run("run")
    >>> len(run.table), run.settings["step"], run.cumulants.names
    (7, 15, ('x1', 'x2'))
    """
    path = Path(folder).expanduser()
    if not (path / TABLE).is_file():
        raise ValueError(f"{path} is not a run folder: it has no {TABLE}")
    latest = newest_version(path / LATEST)
    checkpoint = newest_version(path / CHECKPOINT)
    cumulants = None
    window = None
    settings = {}
    wandering: tuple[int, ...] = ()
    accounts = Accounts()
    time_format = {}
    description = ""
    if latest.exists():  # Read before the table, which is never behind it.
        cumulants, origin = _latest_tensors(latest)
        window = int(origin.get("window", 0)) or None
        settings = json.loads(origin.get("settings", "{}"))
        time_format = json.loads(origin.get("time_format", "{}"))
        description = origin.get("columns", "")
    if (path / CHECKPOINT).exists():
        state = read_run_state(path / CHECKPOINT)
        settings = state.settings
        if step := months_taken_for_milliseconds(state):
            warn_caller(f"{path}: " + DAMAGED_BY_RESUME.format(step=step))
        wandering = tuple(state.wandering)
        accounts.update(state.alerts)
        description = state.columns or description
        if state.schemas:
            time_format = state.schemas["0"]["time_format"]
    label_format = TimeFormat(**time_format)._replace(date_order=settings.get("date_order"))
    table = read_windows(path / TABLE, label_format, description)
    if ALERT in table:
        table.attrs[ACCOUNTS] = accounts
    if "changed" in table:
        table.attrs["wandering"] = wandering
        if checkpoint.exists():
            _add_changes(table, checkpoint)
    return Run(path, table, cumulants, window, settings)
