"""All that a watch replaces as it moves from one window to the next."""

from dataclasses import dataclass, field

from .baseline import Baseline
from .findings import Finding, OpenEpisodes
from .sequential import Sums


@dataclass
class Progress:
    """How far a watch has come. Its fields are replaced and never changed in place, so a shallow copy stays as it is.

    Attributes
    ----------
    learning_from
        The first row of a baseline that is yet to reach its full length.
    next_block, sums, findings
        Where the sequential test stands, and its results for the blocks that later windows may hold.
    last_stop
        That of the last window.
    wandering
        The orders that have wandered in any baseline.
    """

    baseline: Baseline | None = None
    learning_from: int | None = None
    next_block: int = 0
    sums: Sums | None = None
    findings: tuple[Finding, ...] = ()
    episodes: OpenEpisodes = field(default_factory=OpenEpisodes.none)
    last_stop: int = 0
    wandering: tuple[int, ...] = ()
