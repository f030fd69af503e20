"""Columns by name, from pandas, polars and pyarrow tables and from dicts."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.terms import Term, column_term
from .._support.types import Column, Integers
from .._support.words import suggestion
from .convert import as_column, library
from .misreads import misread


def plain(label: Any) -> Any:
    """Without NumPy's types, which print their names inside a tuple."""
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    return label.item() if isinstance(label, np.generic) else label


class Table:
    """The user's data, which is only ever read."""

    def __init__(self, data: Any) -> None:
        # formulaic wraps its model matrices.
        data = getattr(data, "__wrapped__", data) if type(data).__name__ == "ModelMatrix" else data
        if isinstance(data, Mapping):
            names = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            names = list(data.dtype.names)
        elif library(data) == "pyarrow" and hasattr(data, "column_names"):
            names = data.column_names
        elif library(data) in ("pandas", "polars") and hasattr(data, "columns"):
            names = list(data.columns)
        else:
            remedy = "For plain arrays, use weakiv.fit_arrays."
            if isinstance(data, (str, PathLike)):
                remedy = "Read the file first, as with pandas.read_csv or pyarrow.dataset.dataset."
            raise InputError(
                "The data must be a pandas, polars or pyarrow table, or a dict of columns, not "
                f"{type(data).__name__}. {remedy}"
            )
        self.data, self.columns, self.names = data, names, Counter(names)
        self.index: Any = data.index if library(data) == "pandas" else None
        """The rows' pandas index, if they have one. Its named levels serve as columns."""
        levels = () if self.index is None else self.index.names
        self._levels = [name for name in levels if name is not None and name not in self.names]
        self.names.update(self._levels)
        self.coded_text: set[str] = set()
        """The columns read so far that are text, but are held as codes for speed."""
        self.sorted_categories: set[str] = set()
        """The categoricals read so far whose library gives their levels no order."""
        self.rows: int | None = None
        self._read: dict[str, Column] = {}
        self._whole: tuple[Table, Integers] | None = None

    def take(self, rows: Integers) -> "Table":
        """Some rows. Only the columns that are read are copied."""
        part = copy.copy(self)
        part.index = None if self.index is None else self.index[rows]
        part.rows, part._read, part._whole = len(rows), {}, (self, rows)
        return part

    def add(self, purpose: str, named: Iterable[tuple[str, Column]]) -> tuple[Term, ...]:
        """Holds computed columns, in place of others for that purpose. Returns a term for each."""
        terms = []
        for j, (name, column) in enumerate(named):
            key = f"\0{purpose} {j}"
            self._read[key], self.names[key], self.rows = column, 1, len(column)
            terms.append(column_term(key)._replace(name=name))
        return tuple(terms)

    def __getitem__(self, name: str) -> Column:
        if name not in self._read and self._whole:
            whole, rows = self._whole
            self._read[name] = as_column(whole[name].take(rows), name)
        if name not in self._read:
            self.require(name)
            values = self.index.get_level_values(name) if name in self._levels else self.data[name]
            column = self._read[name] = as_column(values, name)
            if self.rows not in (None, len(column)):
                raise InputError(
                    f"'{name}' has {len(column):,} rows, but '{next(iter(self._read))}' has "
                    f"{self.rows:,}. Every column needs one value for each row."
                )
            self.rows = len(column)
            if library(values) == "polars" and str(values.dtype) == "String":
                self.coded_text.add(name)
            if library(values) == "polars" and not str(values.dtype).startswith("Enum"):
                self.sorted_categories.add(name)
            if isinstance(self.data, Mapping) and library(values) == "pandas":
                self._check_order(name, getattr(values, "index", None))
        return self._read[name]

    def label(self, row: int) -> Any:
        """That of a row, or else its position."""
        return int(row) if self.index is None else plain(self.index[row])

    def hint(self, name: Any) -> str:
        """What to do about a name that is no column."""
        if str(name).partition(".")[0] in self.names:
            return f" For an attribute of a column, write I({name})."
        padded = [
            n for n in self.columns if isinstance(n, str) and n.strip(" \t\xa0\ufeff") == name
        ]
        if padded:
            return (
                f" It has {padded[0]!r}, with spaces or unseen characters. Strip them: "
                "data.columns = data.columns.str.strip(' \\t\\xa0\\ufeff')."
            )
        if cause := misread(str(name), self.data, self.columns):
            return f" {cause}"
        return suggestion(name, self.names) or " Check the spelling."

    def require(self, name: str) -> None:
        if name not in self.names:
            raise InputError(f"The data has no column '{name}'.{self.hint(name)}")
        if self.names[name] > 1:
            raise InputError(f"The data has several columns named '{name}'. Rename or drop one.")

    def _check_order(self, name: str, index: Any) -> None:
        """Rows are matched by position, so the same index in another order is a mistake."""
        if self.index is None or index is None:
            self.index = self.index if index is None else index
        elif not index.equals(self.index) and index.isin(self.index).all():
            raise InputError(
                f"'{name}' has the same index as the other columns, in another order. Rows are "
                "matched by position: reindex it, or pass plain arrays."
            )
