"""Rows in memory, ready for the core."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import InputError
from .._formula.terms import Formula
from .._support.types import Codes, Floats
from .._support.words import count
from .columns import MISSING, Labels, recoded
from .conley import check_coordinates
from .copies import check_copies, likenesses
from .design import Design
from .inspection import base_last, inspect, inspected, levels_to_inspect, treatment_cells
from .options import Options
from .outline import Exposures
from .periods import periods
from .remarks import Remarks
from .table import Table, plain
from .values import Code, Values


def check_rows(arrays: Sequence[Floats]) -> None:
    """Refuses at once a wide model whose columns span all rows. The core would take long."""
    width = sum(array.shape[1] if array.ndim == 2 else 1 for array in arrays)
    if width < 1000 or width < 2 * len(arrays[0]):
        return
    columns = np.column_stack(arrays).astype(float)
    columns = columns[np.isfinite(columns).all(axis=1)]
    columns /= np.abs(columns).max(axis=0, initial=1e-300)
    if (
        len(columns) < 3
        or np.linalg.matrix_rank(columns @ columns.T, hermitian=True) >= len(columns) - 1
    ):
        raise InputError(
            f"{len(columns):,} complete rows are too few for {width:,} instruments and controls. "
            "Use more rows or fewer terms."
        )


def fit_without(
    model: _core.Model, numeric: Sequence[Floats], codes: Sequence[Codes], rows: Any
) -> list[_core.Fitted]:
    outcome = np.array(numeric[0], float)
    outcome[rows] = np.nan
    return model.fit([outcome, *numeric[1:]], codes)


def design_in_memory(formula: Formula, options: Options, values: Values) -> Design:
    design = Design(formula, options, values)
    if not design.treatments:
        return design
    return Design(
        formula, options, values, treatment_cells(design, values, design.cells_in(values))
    )


class PlainRows(NamedTuple):
    """Arrays with no labels."""

    model: _core.Model
    numeric: Sequence[Floats]

    def labels_of(self, units: Sequence[_core.Influential]) -> list[Any]:
        return [unit.row for unit in units]

    def fit_without(self, unit: _core.Influential) -> _core.Fitted:
        return fit_without(self.model, self.numeric, (), unit.row)[0]


class Prepared:
    """A table in memory, as the core's model and arrays."""

    def __init__(
        self,
        formula: Formula,
        options: Options,
        table: Table,
        context: Mapping[str, Any],
        values: Values | None = None,
        exposures: Exposures | None = None,
    ) -> None:
        values = values or Values(table, Code(formula, options, table.names, context))
        design = design_in_memory(formula, options, values)
        self.formula, self.outline, clock = formula, design.outline, None
        self.numeric: list[Floats] = [values.packed(product) for product in design.products]
        labels = values.labels(design.interactions)
        if len({len(column) for column in self.numeric} | {len(codes) for codes, _ in labels}) > 1:
            raise InputError("Every term must give one value for each row of the data.")
        factors = inspected(design, values)
        own = dict(zip(factors, levels_to_inspect(factors, values), strict=True))
        inspect(design, values, [found.levels for found in labels], own)
        for label, based in design.based.items():
            codes, levels = labels[label]
            order = base_last(based, levels, values)
            labels[label] = Labels(recoded(codes, np.argsort(order)), levels[order])
        self.remarks = Remarks().merge(design.remarks)
        check_rows(
            [self.numeric[t.numeric] for t in self.outline.terms if t.numeric and t.label is None]
        )
        if (time := self.outline.time) is not None:
            labels[time], clock, spacing = periods(self.outline.labels[time], labels[time])
            self.remarks.note(*spacing)
        elif options.lags or options.automatic:
            self.remarks.note(*self._closed_gaps(labels))
        self._table = table
        self._refits: dict[tuple[int | None, int], list[_core.Fitted]] = {}
        self.codes: list[Codes] = [found.codes for found in labels]
        self.levels = [found.levels for found in labels]
        if options.conley:
            check_coordinates(options.conley, *(self.numeric[j] for j in self.outline.coordinates))
        counts = [len(levels) for levels in self.levels]
        self.model = self.outline.model(counts, clock, exposures)
        if options.automatic:
            with self.remarks.explaining():
                lags = self.model.automatic_lags(self.numeric, self.codes)
            self.outline = self.outline._replace(options=options._replace(lags=lags))
            self.model = self.outline.model(counts, clock)
            self.remarks.note(
                f"Newey and West's rule chose {count(lags, 'lag')}, from the first stage."
            )

    def fit(self) -> list[_core.Fitted]:
        """For each outcome."""
        with self.remarks.explaining():
            each = self.model.fit(self.numeric, self.codes)
        self.check_copies(each[0].partial_r2())
        return each

    def labels_of(self, units: Sequence[_core.Influential]) -> list[Any]:
        """Each unit's level, or else its row's label."""

        def label(unit: _core.Influential) -> Any:
            if unit.label is not None:
                return plain(self.levels[unit.label][self.codes[unit.label][unit.row]])
            return self._table.label(unit.row)

        return [label(unit) for unit in units]

    def fit_without(self, unit: _core.Influential) -> list[_core.Fitted]:
        if (key := (unit.label, unit.row)) not in self._refits:
            codes = None if unit.label is None else self.codes[unit.label]
            rows = unit.row if codes is None else codes == codes[unit.row]
            self._refits[key] = fit_without(self.model, self.numeric, self.codes, rows)
        return self._refits[key]

    def check_copies(self, shares: Sequence[float]) -> None:
        """`shares` holds each regressor's partial R squared."""
        compare = partial(likenesses, numeric=self.numeric)
        check_copies(shares, self.outline, compare, self.remarks)

    def _closed_gaps(self, labels: list[Labels]) -> list[str]:
        gone = [np.isnan(column) for column in self.numeric] + [
            codes == MISSING for codes, _ in labels
        ]
        kept = np.flatnonzero(~np.logical_or.reduce(gone))
        if not len(kept) or kept[-1] - kept[0] < len(kept):
            return []
        return ["Lags skip over the dropped rows. Pass time= to count them as gaps."]


class OutcomeRows(NamedTuple):
    """The rows, as the fit of one outcome sees them."""

    rows: Prepared
    outcome: int

    def labels_of(self, units: Sequence[_core.Influential]) -> list[Any]:
        return self.rows.labels_of(units)

    def fit_without(self, unit: _core.Influential) -> _core.Fitted:
        return self.rows.fit_without(unit)[self.outcome]
