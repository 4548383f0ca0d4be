"""A baseline of rows of their own, which a live table reads before it knows the stream's variables."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from ...change.history import Excerpt
from ...change.reading import read_baseline
from ...messages import message_of
from ...options.specs import LiveSpec
from ...rows.complex_rows import joined_parts
from ...rows.variables import Variables


class SeparateBaseline(NamedTuple):
    """Its rows, and the variables as it has them."""

    excerpt: Excerpt
    variables: Variables

    @classmethod
    def of(cls, spec: LiveSpec) -> SeparateBaseline | None:
        """Read a table's baseline, unless it has none or that is the stream's first rows."""
        settings = spec.change_settings()
        if spec.baseline is None or not settings.is_separate:
            return None
        variables = Variables.declared(spec.variables)
        return cls(
            read_baseline(spec.baseline, variables, settings, spec.times, None, spec.missing, spec.by), variables
        )

    def in_order_of(self, variables: Variables) -> Excerpt:
        """Give its rows with the stream's variables."""
        rows = self.excerpt.rows
        rows = joined_parts(rows) if self.variables.is_complex else rows
        names = self.variables.as_given().names
        try:
            batch = variables.fit_arranged(rows if names is None else pd.DataFrame(rows, columns=list(names)))
        except ValueError as error:
            raise ValueError("the baseline: " + message_of(error)) from None
        return self.excerpt._replace(rows=batch.rows.copy(order="C"))
