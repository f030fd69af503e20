"""Signs that a column is absent because its file was read wrongly."""

import re
from typing import Any

import numpy as np

from .convert import library

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_ROWS_SEARCHED = 30


def _separator(name: str, text: Any) -> str | None:
    """The `sep` that would cut `name` out of `text`."""
    if not isinstance(text, str):
        return None
    for mark, argument in _SEPARATORS.items():
        fields = [field.strip("\"' \ufeff") for field in text.split(mark)]
        if len(fields) > 2 and name in fields:
            return argument
    return None


def _first_rows(data: Any) -> list[list[Any]]:
    """With the index, where pandas puts the cells that a short header leaves over."""
    if library(data) == "pandas":
        head = data.head(_ROWS_SEARCHED)
        return [[*np.atleast_1d(np.array(row[0], object)), *row[1:]] for row in head.itertuples()]
    if library(data) == "polars":
        return [list(row) for row in data.head(_ROWS_SEARCHED).rows()]
    if library(data) == "pyarrow":
        return [list(row.values()) for row in data.slice(0, _ROWS_SEARCHED).to_pylist()]
    return []


def _is_header(name: str, row: list[Any]) -> bool:
    cells = [cell.strip() for cell in row if isinstance(cell, str)]
    return name in cells and 2 * len(cells) > len(row) and not any(map(_is_number, cells))


def _is_number(text: Any) -> bool:
    return isinstance(text, str) and bool(re.fullmatch(r"\s*[-+]?[\d.,]*\d(e[-+]?\d+)?\s*", text))


def misread(name: str, data: Any, columns: list[Any]) -> str | None:
    """The cause, and the argument of pandas.read_csv that mends it."""
    for column in columns:
        sep = _separator(name, column)
        if sep and (len(columns) <= 2 or ";" in column or "\t" in column):
            return (
                f"It is part of the one name {column[:60]!r}, so the file has another separator. "
                f"Read it with read_csv(..., sep={sep})."
            )
    has_no_names = not any(isinstance(column, str) for column in columns)
    rows = _first_rows(data)
    for i, row in enumerate(rows, start=0 if has_no_names else 1):
        seps = [sep for cell in row if (sep := _separator(name, cell))] if len(row) <= 3 else []
        # Text that merely has the name in it is no header.
        if _is_header(name, row) or (seps and len(columns) == 1):
            cause = (
                "a title or other lines stand above the header"
                if i
                else "the header was read as data"
            )
            sep = "" if _is_header(name, row) else f", sep={seps[0]}"
            remedy = f"read_csv(..., header={i}{sep})"
            return f"The name is among the rows, so {cause}. Read the file with {remedy}."
    if rows and (has_no_names or 2 * sum(map(_is_number, columns)) > len(columns)):
        return (
            "Its columns are named by numbers, so the file may have no header. Read it with "
            "read_csv(..., names=[...])."
        )
    return None
