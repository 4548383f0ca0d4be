"""What MNE's ``Epochs`` know beside their values: which epochs they are, and which channels are no signals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..messages import listed, warn_caller


def selection_of(parts: Sequence[Any]) -> Any:
    """Label epochs as their metadata are. Get their values first, as only then do lazy ones reject any."""
    import pandas as pd

    return pd.Index(np.concatenate([part.selection for part in parts]), name="epoch")


def warn_of_unfit_channels(parts: Sequence[Any]) -> None:
    """Warn, once for all the parts, of stimulus channels and of those that are marked as bad."""
    reasons = {}
    for part in parts:
        for name, kind in zip(part.ch_names, part.get_channel_types(), strict=True):
            if kind == "stim":
                reasons[name] = "stimulus"
            elif name in part.info["bads"]:
                reasons[name] = "marked bad"
    if reasons:
        described = listed([f"{name} ({reason})" for name, reason in reasons.items()])
        warn_caller(
            f"every channel is used, even {described}, and one such can swamp the joint figures. To leave them out, "
            f"pass epochs.copy().load_data().drop_channels({list(map(str, reasons))})"
        )
