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
from .._input.groups import Group
from .._input.inspection import base_last, inspect, treatment_cells
from .._input.options import Options
from .._input.outline import Outline
from .._input.remarks import Remarks
from .._input.table import Table
from .._input.values import Code, Values
from .._support.progress import Progress
from .reader import Reader, Steps, Survey, WrongSchemaError, changed, union

# The fit of each outcome, their outline, the levels of its labels, and remarks on those.
Streamed = tuple[list[_core.Fitted], Outline, Sequence[Any], Remarks]


class Source(Protocol):
    def schema(self) -> Any:
        """A table with the source's columns and no rows."""

    def survey(self, survey: Survey, progress: Progress) -> Any:
        """What it finds in the whole source."""

    def run(
        self, reader: Reader, step: Steps, rows: int, progress: Progress
    ) -> tuple[list[_core.Sums], Remarks]:
        """The sums of each pass. `rows` is the source's length, or zero until that is known."""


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
    formula: Formula,
    options: Options,
    source: Source,
    schema: Table,
    context: Mapping[str, Any],
    group: Group | None,
) -> Streamed:
    if options.lags is not None:
        raise InputError(
            "A HAC covariance needs the rows in time order, which batches do not give. Load the "
            "columns into memory, or cluster on the panel unit."
        )
    if options.conley:
        raise InputError(
            "Conley's covariance pairs each row with its neighbours, which lie in other batches. "
            "Load the columns into memory, or cluster on large regions."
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
                reader = _survey(formula, Values(schema, code, known), source, group, progress)
                with reader.design.remarks.explaining():
                    return _run_passes(source, reader, progress)
        except WrongSchemaError as error:
            if mixed := [factor.code for factor in error.args[0] if factor in known]:
                raise InputError(
                    f"'{mixed[0]}' holds numbers in some batches and labels in others. Give it one "
                    "type in every file."
                ) from None
            known |= error.args[0]


def _survey(
    formula: Formula, schema: Values, source: Source, group: Group | None, progress: Progress
) -> Reader:
    """A reader that knows the levels of every label."""
    design = Design(formula, schema.code.options, schema)
    reader = Reader(design, schema, group)
    if design.treatments:
        if formula.further:
            raise InputError("The levels of a categorical regressor depend on each outcome's rows.")
        found = source.survey(Survey(reader.columns, reader.cells_in, union), progress)
        cells = treatment_cells(design, schema, found)
        design = Design(formula, schema.code.options, schema, cells)
        reader = Reader(design, schema, group)
    if reader.inspected:
        found = source.survey(Survey(reader.label_columns, reader.levels_in, union), progress)
        levels, own = found[: len(design.interactions)], found[len(design.interactions) :]
        inspect(design, schema, levels, dict(zip(reader.inspected, own, strict=True)))
        for label, based in design.based.items():
            levels[label] = levels[label][base_last(based, levels[label], schema)]
        reader.levels = levels
    return reader


class _Run:
    """One model on its way through the passes."""

    def __init__(self, outline: Outline, columns: list[int], reader: Reader) -> None:
        self._fitter = _core.Fitter(outline.model([len(labels) for labels in reader.levels]))
        self.columns, self.step = columns, self._fitter.advance(None)
        self._first: tuple[int, int] | None = None

    def advance(self, sums: _core.Sums) -> None:
        rows, fingerprint = self._first = self._first or (sums.rows, sums.fingerprint)
        if rows != sums.rows:
            raise changed(f"{rows:,} rows became {sums.rows:,}")
        if fingerprint != sums.fingerprint:
            raise changed("some values differ")
        self.step = self._fitter.advance(sums)


def _run_passes(source: Source, reader: Reader, progress: Progress) -> Streamed:
    """Outcomes share each reading, and one model too if the first pass finds the same rows."""
    outline, remarks, rows = reader.design.outline, reader.design.remarks, None
    runs = [_Run(outline, list(range(len(outline.numeric))), reader)]
    for outcome in range(outline.outcomes) if outline.outcomes > 1 else ():
        runs.append(_Run(outline.of_outcome(outcome), outline.columns_of(outcome), reader))
    while waiting := [(run, run.step) for run in runs if isinstance(run.step, _core.Pass)]:
        waiting = [own for own in waiting if own[1].whole_label == waiting[0][1].whole_label]
        steps = Steps([(step, run.columns) for run, step in waiting])
        sums, on_rows = source.run(reader, steps, rows or 0, progress)
        if rows is None:
            rows = sums[0].rows
            remarks.merge(on_rows)
            runs = runs[:1] if len({own.usable for own in sums}) == 1 else runs[1:]
        progress.show("solving", 0, 0)
        for (run, _), own in zip(waiting, sums, strict=True):
            if run in runs:
                run.advance(own)
    each = [core for run in runs if isinstance(run.step, list) for core in run.step]

    def compare(pairs: list[tuple[int, int]]) -> copies.Likenesses:
        read = partial(reader.likenesses_in, pairs=pairs)
        return source.survey(Survey(reader.columns, read, copies.merged), progress)

    copies.check_copies(each[0].partial_r2(), outline, compare, remarks)
    return each, outline._replace(source="stream"), reader.levels, remarks
