"""Change from a baseline."""

import numpy as np

from ..change.baseline import Baseline
from .measures import Measures
from .statistic import Columns, text_column


def change_columns(measures: Measures, baseline: Baseline) -> Columns:
    """Give each order's p-value and size, and what changed; NaN and nothing for a window that overlaps the baseline."""
    starts, stops, rows = measures.span
    assert rows is not None
    figures, orders, variables = np.full((2, measures.order, len(starts)), np.nan), [], []
    for i, (start, stop) in enumerate(zip(starts.tolist(), stops.tolist(), strict=True)):
        if verdict := baseline.verdict(start, stop, rows):
            figures[:, :, i] = verdict.pvalues, verdict.sizes
        orders.append(tuple(map(str, verdict.orders)) if verdict else ())
        variables.append(tuple(measures.names[j] for j in verdict.variables) if verdict else ())
    columns: Columns = {
        f"change_{word}{order}": column
        for word, by_order in zip(("p", "size"), figures, strict=True)
        for order, column in enumerate(by_order, 1)
    }
    return columns | {"changed": text_column(orders), "changed_variables": text_column(variables)}
