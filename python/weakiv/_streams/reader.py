"""Turning one batch of a stream into the core's arrays, with codes that all batches share."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core import InputError
from .._input.columns import MISSING
from .._input.design import Design
from .._input.table import Table
from .._input.values import Code, Values
from .._support.types import Codes, Floats
from .._support.versions import blame_if_old

Arrays = tuple[list[Floats], list[Codes]]
# pandas hashes an index on its first lookup, and another thread would see the table half built.
_LOOKUP = threading.Lock()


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

    def __init__(self, design: Design, code: Code, schema: Table) -> None:
        self.design, self.code = design, code
        self.levels: Sequence[Any] = ()
        labels = [factor for factors in design.inspected for factor in factors]
        numbers = [factor for product in design.products for factor, _ in product]
        self.label_columns, self.columns = code.columns(labels), code.columns(numbers + labels)
        for name in self.columns:
            schema.require(name)

    def _values(self, batch: Any, labels_only: bool) -> Values:
        import pandas as pd

        values, wrong = Values(Table(batch), self.code), {}
        for factor, is_label in self.design.guessed.items():
            differs = (is_label or not labels_only) and values.is_categorical(factor) != is_label
            if differs and pd.notna(values.columns(factor)[0]).any():
                wrong[factor] = not is_label
        if wrong:
            raise WrongSchemaError(wrong)
        return values

    def levels_in(self, batch: Any) -> list[Any]:
        """The levels of what the design inspects."""
        labels = self._values(batch, labels_only=True).labels(self.design.inspected)
        return [found.levels for found in labels]

    def no_rows(self) -> Arrays:
        numeric = [np.zeros(0) for _ in self.design.products]
        return numeric, [np.zeros(0, np.uint32) for _ in self.design.interactions]

    def arrays(self, batch: Any) -> Arrays:
        values, codes = self._values(batch, labels_only=False), []
        labels = values.labels(self.design.interactions)
        for name, known, found in zip(self.design.outline.labels, self.levels, labels, strict=True):
            with _LOOKUP:
                shared = known.get_indexer(found.levels) if len(found.levels) else np.zeros(0, int)
            if (shared < 0).any():
                raise changed(f"'{name}' has a new label, {found.levels[shared.argmin()]!r}")
            if np.array_equal(shared, np.arange(len(shared))):
                codes.append(found.codes)
            else:
                table = np.append(shared.astype(np.uint32), MISSING)
                codes.append(table[np.minimum(found.codes, len(shared))])
        return [values.numbers(product) for product in self.design.products], codes
