"""The change alarm on simulated streams, beside its peers."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import cumulant_stream as cs

from . import change_streams as streams
from .change_peers import PEERS

_SEED, _FOUND_AT = 11, 0.005
# The peers are slow, so they get the first of the trials.
_PEER_SHARE = 10
Draw = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]


def _trials(case: str, draw: Draw, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return (draw(np.random.default_rng([_SEED, zlib.crc32(case.encode()), trial])) for trial in range(count))


def _monitor(baseline: np.ndarray, alpha: float = 0.001) -> cs.ChangeMonitor:
    return cs.ChangeMonitor(baseline, streams.WINDOW, alpha=alpha, pool=cs.ThreadPool(1))


def _peer_rates(case: str, draw: Draw, trials: int, level: float) -> str:
    pvalues = np.array(
        [[peer(*pair) for peer in PEERS.values()] for pair in _trials(case, draw, max(20, trials // _PEER_SHARE))]
    )
    return " | ".join(f"{rate:.0%}" for rate in (pvalues <= level).mean(axis=0))


def _print_steady(dims: tuple[int, ...], trials: int) -> None:
    print(f"| No change | n | Trials | Order 1 | Order 2 | Order 3 | Order 4 | Said to wander | {' | '.join(PEERS)} |")
    print("|---" * (8 + len(PEERS)) + "|")
    for dim in dims:
        for name in streams.STEADY:
            case, draw, pvalues, wandering = f"{name} {dim}", partial(streams.steady, name, dim), [], []
            for baseline, window in _trials(case, draw, trials):
                monitor = _monitor(baseline)
                pvalues.append(list(monitor.update(window)[0].pvalues.values()))
                wandering.append(bool(monitor.wandering))
            rates = " | ".join(f"{np.mean(p < 0.05):.1%} / {np.mean(p < 0.001):.1%}" for p in np.transpose(pvalues))
            peers = _peer_rates(case, draw, trials, 0.05)
            print(f"| {name} | {dim} | {trials:,} | {rates} | {np.mean(wandering):.0%} | {peers} |", flush=True)


def print_false_alarms(trials: int) -> None:
    """Print the share of p below 5% and below 0.1% where nothing changes."""
    _print_steady((1, 6), trials)


def print_wide_false_alarms(trials: int) -> None:
    """Print the same for 100 variables, with a tenth of the trials."""
    _print_steady((100,), trials // 10)


def print_power(trials: int) -> None:
    """Print how often each change is found at its order, how often another order is blamed, and who is named."""
    print(f"| Change | Order | Found | With the right variables | Another order too | {' | '.join(PEERS)} |")
    print("|---" * (5 + len(PEERS)) + "|")
    for case, (draw, order, culprits) in streams.CHANGES.items():
        changes = [
            _monitor(baseline, 4 * _FOUND_AT).update(window)[0] for baseline, window in _trials(case, draw, trials)
        ]
        found = [change for change in changes if order in change.orders]
        named = [set(change.variables) == culprits if culprits else len(change.variables) >= 8 for change in found]
        others = np.mean([bool(set(change.orders) - {order}) for change in changes])
        peers = _peer_rates(case, draw, trials, _FOUND_AT)
        print(
            f"| {case} | {order} | {len(found) / trials:.1%} | {sum(named) / trials:.1%} | {others:.1%} | {peers} |",
            flush=True,
        )

    delays, calm, changed = [], streams.WINDOW, 2500
    for x, after in _trials("paper", partial(streams.copula, 100, changed, calm=calm), max(2, trials // 50)):
        changes = _monitor(x).update(after)
        delays.append(next((change.stop - calm for change in changes if 4 in change.orders), np.inf))
    print(
        f"\nThe paper's stream, n=100: order 4 found after {min(delays):,} to {max(delays):,} changed rows, "
        f"in {len(delays)} streams"
    )
