"""Rows in memory, ready for the core."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.terms import Formula
from .._support.types import Codes, Floats
from .columns import MISSING, Labels
from .design import Design, Values, compile_expressions
from .options import Options
from .periods import periods
from .table import Table


class Prepared:
    """A table in memory, as the core's model and arrays."""

    def __init__(
        self, formula: Formula, options: Options, table: Table, context: Mapping[str, Any]
    ) -> None:
        values = Values(table, compile_expressions(formula, options, table.names, context))
        design = Design(formula, options, values)
        self.outline, clock = design.outline, None
        self.numeric: list[Floats] = [values.numbers(product) for product in design.products]
        labels = values.labels(design.interactions)
        if len({len(column) for column in self.numeric} | {len(codes) for codes, _ in labels}) > 1:
            raise InputError("Every term must give one value for each row of the data.")
        unasked = [found.levels for found in values.labels((f,) for f in design.unasked)]
        self.notes = design.notes_on_labels([found.levels for found in labels], unasked)
        if (time := self.outline.time) is not None:
            labels[time], clock, spacing = periods(self.outline.labels[time], labels[time])
            self.notes += spacing
        elif options.lags:
            self.notes += self._closed_gaps(labels)
        self.codes: list[Codes] = [found.codes for found in labels]
        self.levels = [found.levels for found in labels]
        self.model = self.outline.model([len(levels) for levels in self.levels], clock)

    def _closed_gaps(self, labels: list[Labels]) -> list[str]:
        gone = [np.isnan(column) for column in self.numeric] + [
            codes == MISSING for codes, _ in labels
        ]
        kept = np.flatnonzero(~np.logical_or.reduce(gone))
        if not len(kept) or kept[-1] - kept[0] < len(kept):
            return []
        return ["Lags skip over the dropped rows. Pass time= to count them as gaps."]
