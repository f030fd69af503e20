"""Fitting data that comes in batches. The core asks for passes, and a source runs them."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any, Protocol

from .. import _core
from .._core import InputError
from .._formula.rowwise import is_rowwise
from .._formula.terms import Factor, Formula
from .._input.convert import library
from .._input.design import Design
from .._input.options import Options
from .._input.outline import Outline
from .._input.remarks import Remarks
from .._input.table import Table
from .._input.values import Code, Values
from .._support.progress import Progress
from .reader import Reader, WrongSchemaError, changed

# The fit, its outline, the levels of its labels, and remarks on those.
Streamed = tuple[_core.Fitted, Outline, Sequence[Any], Remarks]


class Source(Protocol):
    def schema(self) -> Any:
        """A table with the source's columns and no rows."""

    def levels(self, reader: Reader, progress: Progress) -> list[Any]:
        """The levels of each of the reader's labels in the whole source."""

    def run(self, reader: Reader, step: _core.Pass, rows: int, progress: Progress) -> _core.Sums:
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
        design = Design(formula, options, Values(schema, code, known))
        try:
            return _run_passes(source, Reader(design, code, schema))
        except WrongSchemaError as error:
            if mixed := [factor.code for factor in error.args[0] if factor in known]:
                raise InputError(
                    f"'{mixed[0]}' holds numbers in some batches and labels in others. Give it one "
                    "type in every file."
                ) from None
            known |= error.args[0]


def _run_passes(source: Source, reader: Reader) -> Streamed:
    design = reader.design
    with closing(Progress()) as progress:
        found: Sequence[Any] = source.levels(reader, progress) if reader.label_columns else []
        design.inspect(found)
        levels = reader.levels = found[: len(design.interactions)]
        fitter = _core.Fitter(design.outline.model([len(labels) for labels in levels]))
        step, first = fitter.advance(None), None
        while isinstance(step, _core.Pass):
            sums = source.run(reader, step, first[0] if first else 0, progress)
            first = first or (sums.rows, sums.fingerprint)
            if first != (sums.rows, sums.fingerprint):
                same_length = first[0] == sums.rows
                raise changed(
                    "some values differ"
                    if same_length
                    else f"{first[0]:,} rows became {sums.rows:,}"
                )
            progress.show("solving", 0, 0)
            step = fitter.advance(sums)
    return step, design.outline._replace(source="stream"), levels, design.remarks
