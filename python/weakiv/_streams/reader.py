"""Turning one batch of a stream into the core's arrays, with codes that all batches share."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import InputError
from .._formula.terms import Factor
from .._input.columns import recoded
from .._input.copies import Likenesses, likenesses
from .._input.design import Design
from .._input.groups import Group
from .._input.inspection import inspected, levels_to_inspect
from .._input.remarks import Remarks
from .._input.table import Table
from .._input.values import Values
from .._support.types import Codes, Floats
from .._support.versions import blame_if_old

Arrays = tuple[list[Floats], list[Codes]]
# pandas hashes an index on its first lookup, and another thread would see the table half built.
_LOOKUP = threading.Lock()


class Survey(NamedTuple):
    """A pass of Python's own: what `read` finds in each batch, joined by `merge`."""

    columns: list[str]
    read: Callable[[Any], Any]
    merge: Callable[[list[Any]], Any]


class Steps(NamedTuple):
    """The passes of several models, which share a reading. Each has its numeric columns."""

    passes: list[tuple[_core.Pass, list[int]]]

    @property
    def whole_label(self) -> int | None:
        return self.passes[0][0].whole_label

    def run(self, numeric: list[Floats], codes: list[Codes]) -> list[_core.Sums]:
        return [step.run([numeric[j] for j in own], codes) for step, own in self.passes]


class WrongSchemaError(Exception):
    """The rows show other types than the schema, as when Dask has guessed it.

    Its argument says, for each such factor, whether it is a label.
    """


def changed(sign: str) -> InputError:
    return InputError(
        f"The data changed between passes: {sign}. Fit a copy that nothing writes to, and take "
        "any random sample before the fit."
    )


@contextmanager
def reading(package: str) -> Iterator[None]:
    """Turns whatever an engine raises over a bad file into an InputError."""
    try:
        yield
    except (InputError, MemoryError, WrongSchemaError):
        raise
    except Exception as error:
        blame_if_old(package)
        raise InputError(
            f"The data could not be read: {type(error).__name__}: {error}. If a file is damaged, "
            "repair or remove it."
        ) from error


def union(parts: Sequence[list[Any]]) -> list[Any]:
    """Joins several batches' levels, label by label."""
    joined = []
    for indexes in zip(*parts, strict=True):
        first, *rest = [index for index in indexes if len(index)] or indexes[:1]
        joined.append(first.append(rest).unique() if rest else first)
    return joined


class Reader:
    """It is sent to workers, so it holds no rows."""

    def __init__(self, design: Design, schema: Values, group: Group | None) -> None:
        self.design, self.code, self._group = design, schema.code, group
        self.levels: Sequence[Any] = ()
        self.inspected = inspected(design, schema)
        read = self.inspected + ([Factor(group.by)] if group else [])
        self.label_columns = self.code.columns(read)
        self.columns = self.code.columns(design.factors + read)
        for name in self.columns:
            schema.table.require(name)

    def _values(self, batch: Any, labels_only: bool) -> Values:
        import pandas as pd

        table = self._group.of(Table(batch)) if self._group else Table(batch)
        values, wrong = Values(table, self.code), {}
        for factor, is_label in self.design.guessed.items():
            differs = (is_label or not labels_only) and values.is_categorical(factor) != is_label
            if differs and pd.notna(values.columns(factor)[0]).any():
                wrong[factor] = not is_label
        if wrong:
            raise WrongSchemaError(wrong)
        return values

    def levels_in(self, batch: Any) -> list[Any]:
        """The levels of the design's interactions, and then of each inspected factor."""
        values = self._values(batch, labels_only=True)
        levels = [found.levels for found in values.labels(self.design.interactions)]
        return levels + levels_to_inspect(self.inspected, values)

    def cells_in(self, batch: Any) -> list[Any]:
        return self.design.cells_in(self._values(batch, labels_only=False))

    def likenesses_in(self, batch: Any, pairs: list[tuple[int, int]]) -> Likenesses:
        return likenesses(pairs, self.arrays(batch)[0][0])

    def no_rows(self) -> Arrays:
        numeric = [np.zeros(0) for _ in self.design.products]
        return numeric, [np.zeros(0, np.uint32) for _ in self.design.interactions]

    def arrays(self, batch: Any) -> tuple[Arrays, Remarks]:
        values, codes = self._values(batch, labels_only=False), []
        labels = values.labels(self.design.interactions)
        for name, known, found in zip(self.design.outline.labels, self.levels, labels, strict=True):
            with _LOOKUP:
                shared = known.get_indexer(found.levels) if len(found.levels) else np.zeros(0, int)
            if (shared < 0).any():
                raise changed(f"'{name}' has a new label, {found.levels[shared.argmin()]!r}")
            is_same = np.array_equal(shared, np.arange(len(shared)))
            codes.append(found.codes if is_same else recoded(found.codes, shared))
        numeric = [values.numbers(product) for product in self.design.products]
        return (numeric, codes), values.remarks
