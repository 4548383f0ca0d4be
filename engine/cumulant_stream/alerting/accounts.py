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


def _key(group: Hashable, since: int) -> str:
    return f"{since} {'' if group is None else series_title(group)}"


class Accounts(dict[str, str]):
    """Each alert's latest account as JSON, by its first stop and its group.

    pandas copies ``attrs`` at every step, and drops them all where it joins frames in which any differ. So this is
    never copied, and equals any other: the parts of a live table share one, and keep it when they are joined.
    """

    def __deepcopy__(self, _memo: Any) -> Accounts:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, dict)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def gather(self, alerts: Ints, cells: AnyArray, groups: Sequence[Hashable] | None = None) -> None:
        """Take the accounts from some windows' ``alert_variables``. `groups` has a key for each one that alerts."""
        alerting = cells[np.flatnonzero(alerts)]
        keys = [None] * len(alerting) if groups is None else groups
        latest = {(group, cell.account.since): cell.account for group, cell in zip(keys, alerting, strict=True)}
        self.update({_key(*key): json.dumps(account) for key, account in latest.items()})


def account_of(accounts: dict[str, str], group: Hashable, since: int) -> Account | None:
    """Look up the alert that began with the window that stops there."""
    text = accounts.get(_key(group, since))
    return None if text is None else Account.restored(json.loads(text))


def account_before(accounts: dict[str, str], group: Hashable, stop: int) -> Account | None:
    """Look up the latest alert that began by the window that stops there."""
    beginnings = [int(key.partition(" ")[0]) for key in accounts]
    own = [since for since in beginnings if since <= stop and _key(group, since) in accounts]
    return account_of(accounts, group, max(own)) if own else None
