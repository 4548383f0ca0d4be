"""Every option, declared once. Keywords, flags, run files, help and the check on resume all come from here.

`rolling` takes a `WindowSpec`, `rolling_statistics` a `TableSpec` and `read_table` a `ReadingSpec`. The command's
`RunSpec` has them all. After a change, ``scripts/options-page`` writes ``docs/reference/options.md`` again.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from types import EllipsisType
from typing import Any, ClassVar, Literal, Self

from numpy.typing import ArrayLike

from cumulant_workers.kernels.window_arrays import Joint
from cumulant_workers.pools.pool import SPLITS, Pool

from ..alerting.reference import FEWEST_ROWS, too_short
from ..change.cycle import FEWEST_CYCLES
from ..change.settings import ChangeSettings
from ..checks import FORMS, PRECISIONS, Names, pool_or_default, refusal
from ..hints import Duration, Form, Missing, Precision, Rows, Step, Stream, TailKind, VariableNames, Weights
from ..messages import message_of, option_name, with_options
from ..rows.complex_rows import undefined_for_complex
from ..rows.dated_weights import DatedWeights
from ..rows.missing import DROP, ERROR, MODES, SKIP
from ..rows.times.calendars import is_counted_weeks, usual_nanoseconds
from ..rows.times.grid import LEFT, RIGHT, StepRule
from ..rows.times.times import NANOSECONDS_IN
from ..rows.variables import default_names
from ..stats.comoments import is_apart
from ..stats.own_statistic import Statistic, as_declared
from ..stats.statistic import Recipe
from ..stats.table_columns import TableColumns, require_order, table_columns_for
from ..stats.tails import TAILS
from ..tensors.sample import checked_form
from . import kinds
from .catalogue import DEFAULT_STATISTICS, STATISTICS, for_complex_rows, named_statistics, own_recipes
from .declaring import Checked, Spec, declare

REQUIRED = "Required, here or in the --config file"
_ROWS = "Which columns and rows"
_TEXT = "How a text table is laid out"
_STOPPING = "Stopping and resuming"
_SPEED = "Speed and memory"
# In the order of the command's help.
SECTIONS = (REQUIRED, "What to compute", _ROWS, _TEXT, _STOPPING, _SPEED, "Other options")

# The library's windows and the readers both take these.
_missing = partial(
    declare,
    ERROR,
    kinds.choice(*MODES),
    "Whether a missing value is an error, drops its row, or is skipped by each figure.",
    details="With ``skip``, a figure of a few variables uses the rows that have those, and a figure of all of them "
    "uses those without a gap in the window. read_table then keeps the NaN. Wholly missing rows at the start are "
    "passed over in any case.",
    section=_ROWS,
)
_wide_by = partial(
    declare,
    None,
    kinds.COLUMN,
    "Turn a long table wide, with a series for each value of this column.",
    if_none="detected",
    section=_ROWS,
)
_by = partial(
    declare,
    None,
    kinds.KEY_COLUMN,
    "Make each value of this column, such as a ticker, a stream of its own.",
    details="The groups' rows may come in any mixture, but each group's in the order of time. The table gains that "
    "column as its first. read_table keeps the column, and takes any changes within each group.",
    section=_ROWS,
)
# An exponential window's mean is about as steady as that of a plain one of so many half-lives.
_HALFLIVES_TO_A_WINDOW = 3
_BY_OR_WIDE = "`by` and `wide_by` exclude each other: the first makes each series a stream, and the second a variable"


def _conflict(sentence: str) -> ValueError:
    """Make the error for options that do not go together. They are written as `with_options` reads them."""
    return ValueError(with_options(sentence))


@dataclass(eq=False)
class WindowSpec(Spec):
    """Which windows to compute, and with what."""

    # Whether each window is an epoch of `features`, and no part of a stream in time.
    is_of_epochs: ClassVar[bool] = False
    # Whether wholly missing rows at the start are rows like any other, and are not passed over.
    keeps_blank_start: ClassVar[bool] = False

    size: Checked[int | Duration | EllipsisType | None, int | str | None] = declare(
        ...,
        kinds.SIZE,
        "Rows or time in a window, or every row so far; leave it out with periods or a halflife.",
        details="A duration such as 90D holds the rows in (T - 90D, T], for T the time of the last. "
        "For every row so far, pass ``None`` in the library, or ``all`` in the command.",
        section=REQUIRED,
        flag="window",
    )
    step: Checked[int | Step, int | str] = declare(
        1,
        kinds.STEP,
        "Rows, time or a period of the calendar, such as B, W-FRI, ME or QE, from one window to the next.",
        details="Rows after the last whole step make no window. With a duration or a period, a window ends at the "
        "last row of each, by the local clock, and at the stream's end.",
        section=REQUIRED,
    )
    order: int = declare(4, kinds.ORDER, "The highest order of cumulant, at most 12.")
    _: KW_ONLY
    periods: int | None = declare(
        None,
        kinds.whole(1),
        "Let a window hold the rows of the last so many steps of time; with 1, each step alone.",
        details="The stream's first period counts as whole.",
    )
    offset: Checked[Duration | None, str | None] = declare(
        None,
        kinds.OFFSET,
        "Move the edges of the steps of time by so long; with 18h, each day opens at 18:00.",
        details="It may be negative. Days and periods of the calendar move by the local clock.",
    )
    closed: Checked[Literal["left", "right"] | None, str | None] = declare(
        None,
        kinds.choice(LEFT, RIGHT),
        "Which edge belongs to a step of time; with right, a row at midnight closes the day before.",
        details="As in pandas' ``resample``, the edge of ME, QE, YE and W is the whole of their last day.",
        if_none="right for ME, QE, YE and W, and otherwise left",
    )
    halflife: Checked[float | Duration | None, float | str | None] = declare(
        None, kinds.HALFLIFE, "Weigh every row so far, with weights that halve over so many rows or so long a time."
    )
    min_rows: int | None = declare(
        None,
        kinds.whole(1),
        "Give every window with at least so many rows.",
        details="Where missing values are skipped, a figure of a few variables needs as many rows that have them.",
        if_none="full windows only",
    )
    missing: Checked[Missing | None, str] = _missing()
    wide_by: Checked[str | int | None, str | None] = _wide_by()
    times: ArrayLike | str | None = declare(
        None,
        kinds.OBJECT,
        "The time of each row, in place of the source's index, or the name of the column that has it.",
        details="Numbers are seconds, or epoch times. Times that have labels, as a Series does, are matched by them.",
        section=None,
    )
    variables: VariableNames | None = declare(
        None,
        kinds.OBJECT,
        "The number of variables, or their names. It settles whether a 1-D batch is a row or a variable, and that a "
        "wide array is meant so.",
        section=None,
    )
    form: Checked[Form, str] = declare(
        "auto",
        kinds.choice(*FORMS),
        "Hold packed tensors, or up to order 4 the rows, which suit many variables and short windows.",
        details="For a table, ``auto`` takes whichever a cost model expects to be faster. Where tensors are wanted, "
        "it is packed if that fits in memory.",
        section=_SPEED,
    )
    precision: Checked[Precision, str] = declare(
        "double",
        kinds.choice(*PRECISIONS),
        "Single precision takes products in float32: up to twice as fast, and accurate to 1e-4 at order 4.",
        section=_SPEED,
    )
    cache_bytes: int | None = declare(
        None,
        kinds.BYTES,
        "The memory for kept batch sums, which save computing leaving rows again.",
        details="It changes no result. The command also takes sizes such as 500MB.",
        if_none="half of what is spare",
        section=_SPEED,
        flag="cache_memory",
        free=True,
    )
    pool: Pool | None = declare(
        None, kinds.POOL, "The workers: a ThreadPool or an MPIPool.", if_none="a thread on each core", section=None
    )

    def check_combination(self) -> None:
        super().check_combination()
        size: Any = self.size
        if self.periods is not None:
            self._check_periods()
        elif self.halflife is None and size is ...:
            raise ValueError("pass size= (rows, a duration, or None for every row so far), periods= or halflife=")
        if self.halflife is not None and not self.accumulates:
            raise _conflict("`size` and `halflife` exclude each other: exponential weights cover every row so far")
        for name in ("offset", "closed"):
            if getattr(self, name) is not None and self.step_rows:
                raise _conflict(f"`{name}` is for the edges of a step of time: pass one such as `step='D'`")
        if self.min_rows and self.min_rows > self.rows > 0:
            raise _conflict(
                f"`min_rows` is {self.min_rows:,}, but a window never holds more than its size, {self.rows:,}"
            )
        checked_form(self.form, self.order)
        if self.skips and self.accumulates:
            self._check_skipping_for_ever()
        if self.accumulates and self.form == "rows":
            raise ValueError("the rows form cannot serve an expanding or exponential window, which keeps no rows")

    @classmethod
    def hint_for(cls, key: str) -> str:
        if key == "transform":
            return "; read_table has it, and a frame has diff() and pct_change()"
        if key == "by":
            return "; rolling_statistics and LiveTable have it"
        return "; read_table has it" if key in ReadingSpec.options() else super().hint_for(key)

    def _check_periods(self) -> None:
        size: Any = self.size
        if size is not ... or self.halflife is not None:
            other = "size" if self.halflife is None else "halflife"
            raise _conflict(f"`periods` and `{other}` exclude each other: each says what a window holds")
        if self.step_rows:
            raise _conflict("`periods` counts steps of time: pass one such as `step='ME'`")

    def _check_skipping_for_ever(self) -> None:
        joint = self._joint_figures()
        if joint:
            raise _conflict(
                f"the {joint} of an expanding or exponential window cannot be combined with `missing='skip'`, as one "
                "gap would cost them a variable for ever. Pass `missing='drop'`, or make a table of each variable's "
                "own figures, as with `statistics=['columns']`"
            )

    def _joint_figures(self) -> str:
        """Name what is asked of all the variables together, if anything is."""
        return "tensors"

    @cached_property
    def rows(self) -> int:
        """The rows in a full window; 0 for one by time, or of every row so far."""
        return self.size if isinstance(self.size, int) else 0

    @cached_property
    def span(self) -> str | None:
        """A window's duration, if it is one."""
        return self.size if isinstance(self.size, str) else None

    @cached_property
    def step_rows(self) -> int:
        """The rows in a step; 0 for one by time."""
        return self.step if isinstance(self.step, int) else 0

    @cached_property
    def step_rule(self) -> StepRule:
        """Where a step of time cuts the stream. Weeks that `periods` counts are those of the calendar."""
        step = str(self.step)
        if self.periods and is_counted_weeks(step):
            step = f"{step.upper()}-SUN"
        return StepRule(step, self.offset, self.closed)

    @cached_property
    def accumulates(self) -> bool:
        """Whether rows never leave."""
        return not self.rows and not self.is_by_time

    @cached_property
    def is_by_time(self) -> bool:
        """Whether rows leave by their times."""
        return self.span is not None or self.periods is not None

    @cached_property
    def skips(self) -> bool:
        """Whether the rows may have missing values."""
        return self.missing == SKIP

    @cached_property
    def is_fixed(self) -> bool:
        """Whether all windows hold the same number of rows, and are equally many apart."""
        return self.rows > 0 and self.step_rows > 0 and self.min_rows in (None, self.rows)

    @cached_property
    def times_user(self) -> str:
        """What needs the rows' times, as a message calls it; empty if nothing does."""
        return "a duration" if any(isinstance(value, str) for value in (self.size, self.halflife, self.step)) else ""

    @cached_property
    def needs_times(self) -> bool:
        """Whether anything needs the rows' times."""
        return bool(self.times_user)

    @cached_property
    def needs_local_clock(self) -> bool:
        """Whether anything follows the time of day."""
        return not self.step_rows

    @cached_property
    def usual_span(self) -> int:
        """The nanoseconds in a window by time, on average; 0 for any other."""
        if self.periods:
            return self.periods * usual_nanoseconds(str(self.step))
        return usual_nanoseconds(self.span) if self.span else 0

    @cached_property
    def workers(self) -> Pool:
        """The pool, or the default one."""
        return pool_or_default(self.pool)

    def table_columns(self, dim: int, names: Names, is_complex: bool) -> TableColumns | None:
        """Fit a table's statistics to its variables. There are none here, as the tensors themselves are wanted."""
        return None


@dataclass(eq=False, kw_only=True)
class TableSpec(WindowSpec):
    """Which columns to compute for each window."""

    # A monitor has no alert, and no choice about missing values. It matches every batch with its baseline, and takes
    # any labels.
    is_of_monitor: ClassVar[bool] = False

    statistics: Checked[Sequence[str | Statistic] | str | Statistic | None, tuple[str | Statistic, ...]] = declare(
        DEFAULT_STATISTICS,
        kinds.STATISTIC_NAMES,
        f"The groups of columns: any of {', '.join(named_statistics())}.",
        details="Only those asked for are computed. It may be empty where another option adds columns. The "
        "library also takes your own ``Statistic``, alone or among the names.",
    )
    elements: Sequence[Sequence[str | int]] | None = declare(
        None,
        kinds.ELEMENTS,
        "Add these cumulants, not standardised, in columns such as c3_a_b_b.",
        details='Each is an index of variables: ("a", "b", "b") in the library, and a:b:b in the command.',
    )
    benchmark: str | ArrayLike | None = declare(
        None,
        kinds.BENCHMARK,
        "The variable, such as the market, that comoments, betas and residuals are taken with.",
        details="Where none of those is chosen, it adds comoments. The library also takes a Series, a DataArray or a "
        "table of one column, which is matched by its labels and is no variable.",
    )
    bias: bool = declare(
        True,
        kinds.SWITCH,
        "On by default. Turn it off to correct the skewness and kurtosis for the number of rows, as pandas does.",
        details="That applies to the groups ``columns`` and ``marginals``.",
    )
    align: bool | None = declare(
        None,
        kinds.SWITCH,
        "Give the table a row for each of the source's, with missing cells where no window ends.",
        details="Unless it is given, a frame with pandas' default index gets a warning that the table's index differs.",
        if_none="off",
    )
    alpha: float = declare(0.001, kinds.PROBABILITY, "The chance of a false alarm in a window.")
    standardise: bool = declare(
        False, kinds.SWITCH, "Scale each window's variables to unit variance, so that no unit dominates."
    )
    baseline: Checked[int | Duration | Stream | None, Any] = declare(
        None,
        kinds.BASELINE,
        "Compare each window with the stream's first so many rows or so long, or with rows of their own.",
        details="The command reads those from a file, as it reads its input; write ./4000 for a file of that name. "
        "This adds severity, alert and alert_variables, and the columns of the change tests.",
    )
    deadband: Checked[float | Mapping[Any, float] | ArrayLike | None, Any] = declare(
        None,
        kinds.DEADBAND,
        "Let a change of a variable's mean or spread count only beyond this width, in its own units.",
        details="It is one number for all the variables, a list of one each, or a dict or a Series by name.",
    )
    change_tests: bool | None = declare(
        None,
        kinds.SWITCH,
        "Beside the alert, test each order for change. Turn it off for the alert alone, which is far quicker.",
        details="The tests add change_p1 ..., change_size1 ..., changed, changed_variables, change_score and the "
        "onset. If this is turned on where they cannot run, that is an error, and no note.",
        if_none="wherever they can run",
    )
    block: int | None = declare(
        None, kinds.whole(4), "The rows in a block of the change tests.", if_none="about a tenth of a window"
    )
    rebaseline: bool = declare(
        False,
        kinds.SWITCH,
        "Let the tests learn a new baseline after each lasting change, so that the next is an episode of its own.",
        details="This adds baseline_start and baseline_stop. The alert keeps the first baseline.",
    )
    cycle: Checked[int | Duration | None, int | str | None] = declare(
        None,
        kinds.CYCLE,
        "Take out a pattern of level and variance that repeats after so many rows or so long a time, such as 1D or 7D.",
        details=f"It is learnt from the baseline, which must span {FEWEST_CYCLES} cycles, and bears on the alert "
        "and the change tests alone. The alert takes out only the level.",
    )
    portfolio: Checked[Weights | Rows | Literal["equal"] | None, Any] = declare(
        None,
        kinds.WEIGHTS,
        "Add the variance, skewness, kurtosis, VaR and expected shortfall of a portfolio with these weights.",
        details="A dict, a Series, a table of names and weights, or a run file's table is matched by name. In a table "
        "of dates by assets, or the command's file of one, a window takes the latest weights at or before its last "
        "row.",
    )
    level: float = declare(0.95, kinds.CONFIDENCE, "The confidence of the VaR and the shortfall.")
    tail: Checked[TailKind | None, str | None] = declare(
        None,
        kinds.choice(*TAILS),
        "How the VaR and the shortfall follow from the moments; corrected is far nearer the truth for heavy tails.",
        if_none="corrected for the group risk, and modified for a portfolio",
    )
    volatility_halflife: float | None = declare(
        None,
        kinds.real("a number of rows above zero", lambda rows: 0 < rows < 1e15, "N"),
        "Forecast the next row's risk, with a volatility whose weights halve over so many rows.",
        details="The window then holds each return over the volatility before it, and its risk is multiplied by the "
        "last one. This bears on the group risk and the portfolio alone. Their first two halflives of rows only serve "
        "to learn the volatility.",
    )
    by: Checked[str | int | None, str | None] = _by()
    progress: bool = declare(False, kinds.SWITCH._replace(check=lambda _, on: bool(on)), "Show a bar.", section=None)

    def check_combination(self) -> None:
        super().check_combination()
        if self.by is not None and self.wide_by is not None:
            raise _conflict(_BY_OR_WIDE)
        chosen = self._chosen_statistics()
        if not chosen:
            raise refusal("statistics", f"one or more of {', '.join(named_statistics())}", [])
        for name, statistic in chosen.items():
            require_order(name, statistic, statistic.least_order, self.order)
            if statistic.needs and getattr(self, statistic.needs) is None:
                raise _conflict(f"the statistic {name} needs `{statistic.needs}=`")
        if self.halflife is not None:
            self._check_weights()
        self._check_risk()
        if self.baseline is not None:
            self._check_baseline()
            return
        for name in ("block", "rebaseline", "cycle", "deadband", "change_tests"):
            if getattr(self, name):
                raise _conflict(f"`{name}=` is for the comparison with a baseline: pass `baseline=` too")

    def _check_risk(self) -> None:
        for name in ("tail", "volatility_halflife"):
            if getattr(self, name) is not None and self.portfolio is None and "risk" not in self.statistics:
                raise _conflict(f"`{name}=` is for figures of risk: pass `statistics=['risk']` or `portfolio=` too")
        if self.has_dated_weights and self.is_of_epochs:
            raise _conflict("`portfolio` cannot have dated weights here, as epochs have no dates: pass one row's")
        if self.has_dated_weights and self.accumulates and self.volatility_halflife:
            raise _conflict(
                "`volatility_halflife` with dated weights needs the rows, so it cannot be combined with an expanding "
                "window or a `halflife`"
            )

    @property
    def has_benchmark_apart(self) -> bool:
        """Whether each row comes with a benchmark's value after its variables."""
        return is_apart(self.benchmark)

    @property
    def has_dated_weights(self) -> bool:
        """Whether the portfolio's weights change with the date."""
        return isinstance(self.portfolio, DatedWeights)

    @cached_property
    def why_no_tests(self) -> str:
        """Say why the change tests cannot run beside the alert, if the options alone show that."""
        if self.skips:
            return with_options("they cannot be combined with `missing='skip'`, as they can with `missing='drop'`")
        if self.accumulates:
            return "they need the rows in a window, so they cannot be combined with an expanding window or a halflife"
        if not self.rows:
            return ""
        settings = self.change_settings()
        try:
            blocking = settings.blocking()
            if settings.leading:
                blocking.require_baseline(settings.leading, self.order, self.alpha)
        except ValueError as error:
            return message_of(error)
        return ""

    @property
    def runs_tests(self) -> bool:
        """Whether a table with a baseline has the columns of the change tests."""
        return self.change_tests is not False and not self.why_no_tests

    def _check_baseline(self) -> None:
        if self.change_tests and self.why_no_tests:
            raise ValueError("the change tests cannot run: " + self.why_no_tests)
        for name in ("block", "rebaseline"):
            if self.change_tests is False and getattr(self, name):
                raise _conflict(f"`{name}` is for the change tests, so it cannot be combined with `change_tests=False`")
        if isinstance(self.cycle, int) and self.missing == DROP:
            raise _conflict(
                "a `cycle` in rows cannot be combined with `missing='drop'`, as each dropped row would shift it: give "
                "it as a duration"
            )
        settings = self.change_settings()
        if 0 < settings.leading < FEWEST_ROWS:
            raise too_short(settings.leading)
        if isinstance(self.cycle, int) and 0 < settings.leading < FEWEST_CYCLES * self.cycle:
            needed = FEWEST_CYCLES * self.cycle
            raise _conflict(f"a `cycle` of {self.cycle:,} rows needs a baseline of {needed:,} rows or more")

    def _check_weights(self) -> None:
        if not self.bias:
            raise _conflict("`bias=False` needs rows of equal weight, so it cannot be combined with `halflife`")
        if "realised" in self.statistics:
            raise _conflict(
                "the statistic realised needs rows of equal weight, so it cannot be combined with `halflife`"
            )

    def _joint_figures(self) -> str:
        names = [name for name, statistic in self._chosen_statistics().items() if statistic.joint]
        if not isinstance(self.portfolio, str | DatedWeights):  # Fixed weights make one more variable.
            names = [name for name in names if name != "portfolio"]
        return f"joint figures ({', '.join(names)})" if names else ""

    @property
    def own_statistics(self) -> list[Statistic]:
        """The user's own among the `statistics`."""
        return [each for each in self.statistics if isinstance(each, Statistic)]

    def own_descriptions(self, columns: TableColumns | None) -> list[dict[str, Any]]:
        """Describe the user's statistics in JSON's types, so that what is saved can be held to those given again.

        Each has its name and groups. With the `table_columns`, once the variables are known, it also has its highest
        order, the cumulants that it reads and its columns. An engine's state depends on nothing else of it.
        """
        declared = [as_declared(each) for each in self.own_statistics]
        if columns is None:
            return declared
        return [given | tried for given, tried in zip(declared, columns.own_trials(), strict=True)]

    def _chosen_statistics(self) -> dict[str, Recipe]:
        named = {each for each in self.statistics if isinstance(each, str)}
        if self.benchmark is not None and not any(STATISTICS[name].needs == "benchmark" for name in named):
            named.add("comoments")
        named.update(name for name, each in STATISTICS.items() if each.option and vars(self)[each.option] is not None)
        if self.baseline is not None and not self.runs_tests:
            named.remove("change")
        if self.is_of_monitor:
            named.remove("alerts")
        built_in = {name: statistic for name, statistic in STATISTICS.items() if name in named}
        if self.has_dated_weights and self.accumulates:  # Without rows, only the tensors can be weighted afresh.
            built_in["portfolio"] = built_in["portfolio"]._replace(joint=Joint.PORTFOLIO | Joint.TENSORS)
        return built_in | own_recipes(self.own_statistics)

    def table_columns(self, dim: int, names: Names, is_complex: bool) -> TableColumns:
        """Fit the statistics to the variables."""
        given = vars(self)
        values = {name: given[name] for name in self.options()}
        if not is_complex:
            return table_columns_for(self._chosen_statistics(), values, dim, names)
        if self.benchmark is not None:
            raise undefined_for_complex(option_name("benchmark"))
        statistics = {name: for_complex_rows(name, recipe) for name, recipe in self._chosen_statistics().items()}
        return TableColumns(statistics, values, dim, names or default_names(dim, is_complex))

    @cached_property
    def times_user(self) -> str:
        """What needs the rows' times, as a message calls it; empty if nothing does."""
        of_cycle = "a cycle that is a duration" if isinstance(self.cycle, str) else ""
        of_weights = "a portfolio with dated weights" if self.has_dated_weights else ""
        of_baseline = "a baseline that is a duration" if kinds.baseline_span(self.baseline) else ""
        return super().times_user or of_cycle or of_baseline or of_weights

    @cached_property
    def needs_local_clock(self) -> bool:
        """Whether anything follows the time of day."""
        return super().needs_local_clock or isinstance(self.cycle, str) or bool(kinds.baseline_span(self.baseline))

    def change_settings(self) -> ChangeSettings:
        """Give the options of the comparison with a baseline."""
        size = self.rows
        span = self.usual_span
        if isinstance(self.halflife, str):
            span = _HALFLIVES_TO_A_WINDOW * usual_nanoseconds(self.halflife)
        elif self.halflife:
            size = math.ceil(min(_HALFLIVES_TO_A_WINDOW * self.halflife, 1 << 50))
        return ChangeSettings(
            size=size,
            step=self.step_rows if self.rows and self.step_rows else 1,
            order=self.order,
            alpha=self.alpha,
            block=self.block,
            leading=self.baseline if isinstance(self.baseline, int) else 0,
            rebaseline=self.rebaseline,
            cycle=self.cycle,
            span=span,
            leading_span=kinds.baseline_span(self.baseline),
        )


@dataclass(eq=False)
class LiveSpec(TableSpec):
    """The options of a table whose rows are pushed in."""

    file_kind: ClassVar[str] = "live table"
    times_advice: ClassVar[str] = "push each with time=, or give update a time index"
    refused: ClassVar[Mapping[str, str]] = {
        "align": "a live table cannot give rows that it has already passed; join its parts on their index",
        "progress": "a live stream has no end to measure against",
        "wide_by": "a live table cannot know when a time has had its last row; push each time's dict, or pass `by=`",
    }

    def checked(self) -> Self:
        spec = super().checked()
        # The caller may change these while the table lives.
        variables = list(spec.variables) if isinstance(spec.variables, Iterator) else copy.copy(spec.variables)
        portfolio, benchmark = copy.deepcopy((spec.portfolio, spec.benchmark))
        return replace(spec, variables=variables, portfolio=portfolio, benchmark=benchmark)

    def check_combination(self) -> None:
        for name, reason in self.refused.items():
            if getattr(self, name):
                raise _conflict(f"`{name}` is not for a stream: {reason}")
        if not isinstance(self.times, str | None):
            raise _conflict("in a live table, `times` is the name of a column: push each row with time=, or an index")
        super().check_combination()


_on_rows = partial(declare, section=_ROWS)
# These only say where the values stand in the file. A resumed run checks the rows that they give against its own.
_on_columns = partial(declare, section=_ROWS, free=True)
_on_text = partial(declare, section=_TEXT, free=True, if_none="detected")


@dataclass(eq=False, kw_only=True)
class ReadingSpec(Spec):
    """How a file is read."""

    columns: Checked[Iterable[str | int] | str | int | None, tuple[str, ...]] = _on_columns(
        (),
        kinds.ITEMS,
        "The variables, by name or by number from 1.",
        details="Where a column is named 2, write #2 for the second column.",
        if_none="all columns of numbers",
    )
    exclude: Checked[Iterable[str | int] | str | int | None, tuple[str, ...]] = _on_columns(
        (), kinds.ITEMS, "Columns to leave out."
    )
    time_column: Checked[Iterable[str | int] | str | int | None, tuple[str, ...]] = _on_columns(
        (), kinds.ITEMS, "The column that labels the rows, or a date and a time.", if_none="detected"
    )
    missing: Checked[Missing | None, str] = _missing()
    missing_values: Checked[Iterable[str | float] | str | float | None, tuple[str, ...]] = _on_rows(
        (), kinds.ITEM_SET, "More values that mean missing, such as -200."
    )
    transform: Checked[Literal["none", "diff", "log-returns"] | None, str] = _on_rows(
        "none", kinds.choice("none", "diff", "log-returns"), "Turn levels into changes."
    )
    gaps: Checked[Literal["span", "break"] | None, str | None] = _on_rows(
        None,
        kinds.choice("span", "break"),
        "Whether a change is taken across dropped rows.",
        details="Unless it is given, such a change gets a warning.",
        if_none="span",
    )
    max_gap: Checked[Duration | None, str | None] = _on_rows(
        None,
        kinds.DURATION,
        "Take no change across a longer gap in time, such as the night.",
        details="The row after such a gap is left out, as the first row is.",
    )
    row_order: Checked[Literal["time", "file"] | None, str | None] = _on_rows(
        None,
        kinds.choice("time", "file"),
        "Read a file with its newest row first in reverse, or as it is.",
        details="Unless it is given, only times that are sure reverse a file.",
        if_none="time",
    )
    date_order: str | None = _on_rows(
        None, kinds.choice("dmy", "mdy", "ymd"), "The order of day, month and year.", if_none="detected"
    )
    time_unit: Checked[Literal["ns", "us", "ms", "s", "min", "h", "D", "excel"] | None, str | None] = _on_rows(
        None,
        kinds.choice(*NANOSECONDS_IN),
        "What times that are numbers count; excel for a spreadsheet's serial dates.",
        if_none="detected",
    )
    wide_by: Checked[str | int | None, str | None] = _wide_by()
    by: Checked[str | int | None, str | None] = _by()
    transpose: Checked[bool | None, bool] = _on_rows(
        False, kinds.SWITCH, "The variables are in rows, and time runs along the columns."
    )
    separator: str | None = _on_text(
        None, kinds.choice(comma=",", semicolon=";", tab="\t", space=" ", bar="|"), "What stands between cells."
    )
    decimal: str | None = _on_text(None, kinds.choice(point=".", comma=","), "The decimal mark.")
    suffix: Checked[Literal["scale", "unit"] | None, str | None] = _on_text(
        None, kinds.choice("scale", "unit"), "Whether 4.2K is 4,200, or 4.2 in its unit.", free=False
    )
    header: bool | None = _on_text(None, kinds.SWITCH, "Whether the table has a header.")
    skip_lines: Checked[int | None, int] = _on_text(
        0, kinds.whole(0), "Lines to pass over before looking for the table.", if_none=""
    )
    encoding: str | None = _on_text(None, kinds.ENCODING, "The text's encoding.")

    def check_combination(self) -> None:
        super().check_combination()
        if self.by is not None and self.wide_by is not None:
            raise _conflict(_BY_OR_WIDE)
        if self.max_gap is not None and self.transform == "none":
            raise _conflict("`max_gap` is for changes: pass `transform=` too")
        if self.gaps == "span" and self.missing == SKIP:
            raise _conflict(
                "`gaps='span'` and `missing='skip'` exclude each other: a change from or to a skipped value is missing"
            )


@dataclass(eq=False)
class InputSpec(ReadingSpec):
    """Which files are read, and how.

    Attributes
    ----------
    wants_times
        Whether the samples of a recording, which has no time column, are to be given one.
    """

    input: str
    _: KW_ONLY
    more_inputs: tuple[str, ...] = ()
    wants_times: bool = False


_on_stopping = partial(declare, section=_STOPPING, free=True)
_on_speed = partial(declare, section=_SPEED, free=True)


@dataclass(eq=False, kw_only=True)
class RunSpec(TableSpec, InputSpec):
    """Everything that ``cumulants run`` has been told."""

    out: str = declare("", kinds.PATH, "The run folder.", section=REQUIRED, free=True)
    keep_every: int | None = declare(
        None, kinds.whole(1), "Keep the tensors of every N-th window in tensors/.", free=True
    )
    resume: bool = _on_stopping(False, kinds.SWITCH, "Go on from the folder's checkpoint; with none, start afresh.")
    overwrite: bool = _on_stopping(
        False,
        kinds.SWITCH,
        "Replace the run in the folder.",
        details="That is done once the new one has something to write. Other files stay.",
    )
    checkpoint_every: float = _on_stopping(
        300.0,
        kinds.real("a number of seconds, 0 or more", lambda seconds: seconds >= 0, "SECONDS"),
        "The time between checkpoints; 0 for one after every window.",
    )
    max_windows: int | None = _on_stopping(None, kinds.whole(1), "Stop, with status 75, after so many new windows.")
    need_progress: bool = _on_stopping(
        False,
        kinds.SWITCH,
        "Exit 76, not 75, if a signal comes before any new row or window.",
        details="A job then does not requeue for ever.",
    )
    split: str = _on_speed(
        "auto", kinds.choice(*SPLITS), "Give each worker a chunk of the rows, or a shard of the tensor."
    )
    threads: int | None = _on_speed(None, kinds.whole(1), "The workers, when not under MPI.", if_none="one a core")
    quiet: bool = declare(False, kinds.SWITCH, "Print only warnings and errors.", section=SECTIONS[-1], free=True)

    def check_combination(self) -> None:
        if self.order < 2:
            raise refusal("order", "a whole number of at least 2", self.order)
        if self.own_statistics:
            name = self.own_statistics[0].name
            raise ValueError(f"the statistic {name} is only for the library, as a run folder cannot record a function")
        super().check_combination()
        if self.keep_every and self.accumulates and self.skips:
            raise _conflict(
                "`keep_every` has no tensors to keep in an expanding or exponential window with `missing='skip'`"
            )
        if self.by is not None and self.keep_every:
            raise _conflict("`keep_every` cannot be combined with `by`, as a run with groups writes no tensors")
        if self.by is not None and self.align and not self.step_rows:
            raise _conflict(
                "`align` with `by` needs a step of rows here, as one group's unfinished step of time would hold back "
                "every later line. Leave it out, or use rolling_statistics"
            )
        if self.resume and self.overwrite:
            raise _conflict("`resume=` and `overwrite=` exclude each other")
