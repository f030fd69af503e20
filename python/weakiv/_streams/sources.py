"""Fitting data that comes in batches. The core asks for passes, and a source runs them."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, Protocol

from .. import _core
from .._core import InputError
from .._formula.rowwise import is_rowwise
from .._formula.terms import Factor, Formula
from .._input import copies
from .._input.convert import library
from .._input.design import Design
from .._input.inspection import base_last, inspect, treatment_cells
from .._input.options import Options
from .._input.outline import Outline
from .._input.remarks import Remarks
from .._input.table import Table
from .._input.values import Code, Values
from .._support.progress import Progress
from .reader import Reader, Survey, WrongSchemaError, changed, union

# The fit, its outline, the levels of its labels, and remarks on those.
Streamed = tuple[_core.Fitted, Outline, Sequence[Any], Remarks]


class Source(Protocol):
    def schema(self) -> Any:
        """A table with the source's columns and no rows."""

    def survey(self, survey: Survey, progress: Progress) -> Any:
        """What it finds in the whole source."""

    def run(
        self, reader: Reader, step: _core.Pass, rows: int, progress: Progress
    ) -> tuple[_core.Sums, Remarks]:
        """The sums of a pass. `rows` is the source's length, or zero until that is known."""


def source_for(data: Any) -> Source | None:
    """The source for data that is not in memory."""
    package, kinds = library(data), {kind.__name__ for kind in type(data).__mro__}
    if package == "dask" and "DataFrame" in kinds:
        from .dask import DaskSource

        return DaskSource(data)
    if {"pyarrow": "Dataset", "polars": "LazyFrame"}.get(package) in kinds:
        from .scans import ArrowScan, PolarsScan

        return ArrowScan(data) if package == "pyarrow" else PolarsScan(data)
    if kinds & {"RecordBatchReader", "Scanner"}:
        raise InputError("A fit reads the data several times. Pass a pyarrow Dataset or Table.")
    return None


def fit_stream(
    formula: Formula, options: Options, source: Source, schema: Table, context: Mapping[str, Any]
) -> Streamed:
    if options.lags is not None:
        raise InputError(
            "A HAC covariance needs the rows in time order, which batches do not give. Load the "
            "columns into memory, or cluster on the panel unit."
        )
    if options.jackknife and not options.iid:
        raise InputError(
            "jackknife=True needs the rows in memory. Load the columns that the model uses, or "
            "leave the option out."
        )
    code = Code(formula, options, schema.names, context)
    for expression in code.expressions.values():
        if not is_rowwise(expression):
            raise InputError(
                f"{expression.code} may need the whole column, so it cannot be computed batch by "
                "batch. On a stream, use arithmetic, comparisons and NumPy's elementwise "
                "functions, or add the column to the data first."
            )
    known: dict[Factor, bool] = {}
    while True:
        try:
            with closing(Progress()) as progress:
                reader = _survey(formula, Values(schema, code, known), source, progress)
                with reader.design.remarks.explaining():
                    return _run_passes(source, reader, progress)
        except WrongSchemaError as error:
            if mixed := [factor.code for factor in error.args[0] if factor in known]:
                raise InputError(
                    f"'{mixed[0]}' holds numbers in some batches and labels in others. Give it one "
                    "type in every file."
                ) from None
            known |= error.args[0]


def _survey(formula: Formula, schema: Values, source: Source, progress: Progress) -> Reader:
    """A reader that knows the levels of every label."""
    design = Design(formula, schema.code.options, schema)
    reader = Reader(design, schema)
    if design.treatments:
        found = source.survey(Survey(reader.columns, reader.cells_in, union), progress)
        cells = treatment_cells(design, schema, found)
        design = Design(formula, schema.code.options, schema, cells)
        reader = Reader(design, schema)
    if reader.inspected:
        found = source.survey(Survey(reader.label_columns, reader.levels_in, union), progress)
        levels, own = found[: len(design.interactions)], found[len(design.interactions) :]
        inspect(design, schema, levels, dict(zip(reader.inspected, own, strict=True)))
        for label, based in design.based.items():
            levels[label] = levels[label][base_last(based, levels[label], schema)]
        reader.levels = levels
    return reader


def _run_passes(source: Source, reader: Reader, progress: Progress) -> Streamed:
    outline, remarks = reader.design.outline, reader.design.remarks
    fitter = _core.Fitter(outline.model([len(labels) for labels in reader.levels]))
    step, first = fitter.advance(None), None
    while isinstance(step, _core.Pass):
        sums, on_rows = source.run(reader, step, first[0] if first else 0, progress)
        if first is None:
            first = sums.rows, sums.fingerprint
            remarks.merge(on_rows)
        if first[0] != sums.rows:
            raise changed(f"{first[0]:,} rows became {sums.rows:,}")
        if first[1] != sums.fingerprint:
            raise changed("some values differ")
        progress.show("solving", 0, 0)
        step = fitter.advance(sums)
    (core,) = step

    def compare(pairs: list[tuple[int, int]]) -> copies.Likenesses:
        read = partial(reader.likenesses_in, pairs=pairs)
        return source.survey(Survey(reader.columns, read, copies.merged), progress)

    copies.check_copies(core.partial_r2(), outline, compare, remarks)
    return core, outline._replace(source="stream"), reader.levels, remarks
