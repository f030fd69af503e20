"""Turning one batch of a stream into the core's arrays, with codes that all batches share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.terms import Factor
from .._input.columns import MISSING
from .._input.design import Design, Values
from .._input.expressions import Expression
from .._input.table import Table
from .._support.types import Codes, Floats

Arrays = tuple[list[Floats], list[Codes]]


def changed(sign: str) -> InputError:
    return InputError(
        f"The data changed between passes: {sign}. Fit a copy that nothing writes to, and take "
        "any random sample before the fit."
    )


@contextmanager
def reading() -> Iterator[None]:
    """Turns whatever an engine raises over a bad file into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"The data could not be read: {type(error).__name__}: {error}. Repair or remove the "
            "file, and fit again."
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

    def __init__(self, design: Design, expressions: dict[str, Expression], schema: Table) -> None:
        self.design, self.expressions = design, expressions
        self.levels: Sequence[Any] = ()
        labels = [factor for factors in design.interactions for factor in factors]
        numbers = [factor for product in design.products for factor, _ in product]
        self.label_columns = self._columns(labels)
        self.columns = self._columns(numbers + labels)
        for name in self.columns:
            schema.require(name)

    def _columns(self, factors: Iterable[Factor]) -> list[str]:
        used = [[f.code] if f.lookup else self.expressions[f.code].columns for f in factors]
        return list(dict.fromkeys(name for names in used for name in names))

    def levels_in(self, batch: Any) -> list[Any]:
        """The levels of the design's labels, and then of its terms that are text."""
        wanted = self.design.interactions + [(factor,) for factor in self.design.unasked]
        return [found.levels for found in Values(Table(batch), self.expressions).labels(wanted)]

    def no_rows(self) -> Arrays:
        numeric = [np.zeros(0) for _ in self.design.products]
        return numeric, [np.zeros(0, np.uint32) for _ in self.design.interactions]

    def arrays(self, batch: Any) -> Arrays:
        values, codes = Values(Table(batch), self.expressions), []
        labels = values.labels(self.design.interactions)
        for name, known, found in zip(self.design.outline.labels, self.levels, labels, strict=True):
            shared = known.get_indexer(found.levels) if len(found.levels) else np.zeros(0, int)
            if (shared < 0).any():
                raise changed(f"'{name}' has a new label, {found.levels[shared.argmin()]!r}")
            if np.array_equal(shared, np.arange(len(shared))):
                codes.append(found.codes)
            else:
                table = np.append(shared.astype(np.uint32), MISSING)
                codes.append(table[np.minimum(found.codes, len(shared))])
        return [values.numbers(product) for product in self.design.products], codes
