"""The accounts of a table's alerts, which its ``attrs`` carry, as its columns have only the variables' names."""

from __future__ import annotations

import json
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from cumulant_workers.arrays import AnyArray, Ints

from ..rows.widening import series_title
from .moves import Account

ACCOUNTS = "alerts"


def _key(group: Hashable, since: int, opening: float) -> str:
    return f"{since} {opening:.4f} {'' if group is None else series_title(group)}"


def _progress(text: str) -> tuple[float, int]:
    account = Account.restored(json.loads(text))
    return account.gauge, len(account.moves)


class Accounts(dict[str, str]):
    """Each alert's latest account as JSON, by its first window's stop and severity, and its group.

    pandas copies ``attrs`` at every step. Where it joins frames, it compares theirs, and keeps the first one's only if
    all are equal. So this is never copied, equals any other, and learns what another knows when they are compared.
    That keeps every account when the parts of a live table are joined, even across a restart.
    """

    def __deepcopy__(self, _memo: Any) -> Accounts:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Accounts):
            self.learn_from(other)
            other.learn_from(self)
        return isinstance(other, dict)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def learn_from(self, other: Accounts) -> None:
        """Take its accounts of further alerts, and those that are more up to date."""
        for key, text in sorted(other.items() - self.items()):
            self[key] = max(text, self.get(key, text), key=_progress)

    def gather(self, alerts: Ints, cells: AnyArray, groups: Sequence[Hashable] | None = None) -> None:
        """Take the accounts from some windows' ``alert_variables``. `groups` has a key for each one that alerts."""
        alerting = cells[np.flatnonzero(alerts)]
        keys = [None] * len(alerting) if groups is None else groups
        latest = {(group, cell.account.since): cell.account for group, cell in zip(keys, alerting, strict=True)}
        for (group, since), account in latest.items():
            self[_key(group, since, account.opening)] = json.dumps(account)


def account_of(accounts: dict[str, str], group: Hashable, since: int, opening: float) -> Account | None:
    """Look up the alert that began with the window that stops there, and has that severity."""
    text = accounts.get(_key(group, since, opening))
    return None if text is None else Account.restored(json.loads(text))


def account_before(accounts: dict[str, str], group: Hashable, stop: int) -> Account | None:
    """Look up the latest alert that began by the window that stops there."""
    places = (key.split(" ", 2) for key in accounts)
    beginnings = [(int(since), float(opening)) for since, opening, _ in places]
    own = [each for each in beginnings if each[0] <= stop and _key(group, *each) in accounts]
    return account_of(accounts, group, *max(own)) if own else None
