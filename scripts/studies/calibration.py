"""Measure the alarms' false-alarm rates and power, figures of risk, shrinkage, and tracked sources. Seeds are fixed."""

import argparse
import os
import warnings

from cumulant_workers.blas import ONE_THREAD

os.environ.update(ONE_THREAD)  # Before NumPy starts; its threads would fight the pool's.

from . import (
    alert_proof,
    change_episodes,
    change_events,
    change_proof,
    change_recordings,
    gaussian_levels,
    risk_proof,
    shrinkage,
    source_proof,
)

_PARTS = {
    "gaussian": gaussian_levels.print_levels,
    "alerts": alert_proof.print_recorded,
    "false-alerts": alert_proof.print_false_alerts,
    "steady": change_proof.print_false_alarms,
    "wide": change_proof.print_wide_false_alarms,
    "power": change_proof.print_power,
    "quiet": change_episodes.print_run_lengths,
    "delays": change_episodes.print_delays,
    "events": change_events.print_events,
    "recordings": change_recordings.print_recordings,
    "shrinkage": shrinkage.print_gains,
    "tails": risk_proof.print_laws,
    "backtests": risk_proof.print_backtests,
    "factor": risk_proof.print_shrunk_shortfalls,
    "sources": source_proof.print_sources,
}


def main() -> None:
    """Print Markdown tables."""
    parser = argparse.ArgumentParser("scripts/calibrate", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=list(_PARTS), help="run just these parts")
    parser.add_argument(
        "--trials", type=int, default=1000, help="for each case; the Gaussian test gets 4 times as many"
    )
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*wanders? within the baseline")  # The tables count these.
    warnings.filterwarnings("ignore", "the variables are clearly correlated")
    for name in options.only:
        _PARTS[name](options.trials)
        print(flush=True)


if __name__ == "__main__":
    main()
