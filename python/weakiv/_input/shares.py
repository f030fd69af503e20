"""The shares of a shift-share design, matched to the rows of the data and of the shocks."""

from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .._support import checks
from .._support.types import Integers
from .convert import library
from .table import Table


class Shares(NamedTuple):
    matrix: Any
    """Sparse, with a row for each row of the data, and a column for each shock with a share."""
    shocks: Integers
    """The row of the shocks that each column belongs to."""
    notes: list[str]


def _sparse(shares: Any) -> Any:
    from scipy import sparse

    if library(shares) == "pandas" and np.ndim(shares) == 2:
        for name, dtype in shares.dtypes.items():
            if dtype.kind not in "biuf":
                raise InputError(
                    f"The column {name!r} of shares is not numeric. Make it the index, or drop it."
                )
        is_sparse = all(getattr(dtype, "fill_value", None) == 0 for dtype in shares.dtypes)
        shares = shares.sparse.to_coo() if is_sparse else shares.to_numpy(float, na_value=np.nan)
    if not sparse.issparse(shares):
        shares = checks.floats("shares", shares)
    if shares.ndim != 2 or shares.dtype.kind not in "biuf":
        raise InputError(
            "shares must be a matrix of real numbers, with a row for each row of the data and a "
            "column for each shock."
        )
    matrix = sparse.csr_array(shares, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def _positions(wanted: Any, among: Any, names: tuple[str, str]) -> Integers:
    for labels, name in zip((wanted, among), names, strict=True):
        if not labels.is_unique:
            raise InputError(
                f"The label {labels[labels.duplicated()].tolist()[0]!r} is repeated in {name}. "
                "Give each its own, such as a pair of name and period."
            )
    found = (
        among.get_indexer(wanted) if among.nlevels == wanted.nlevels else np.full(len(wanted), -1)
    )
    if (found < 0).any():
        raise InputError(
            f"{(found < 0).sum():,} labels in {names[0]} are not in {names[1]}, such as "
            f"{wanted[found < 0].tolist()[0]!r}. Give both the same labels, or pass "
            "shares.to_numpy() to match by position."
        )
    return found


def _by_position(have: int, need: int, side: str, table: str) -> Integers:
    if have != need:
        raise InputError(
            f"shares has {have:,} {side}, but {table} has {need:,} rows. With no labels they are "
            "matched by position, so give it one for each."
        )
    return np.arange(need)


def read_shares(shares: Any, data: Table, shocks: Table) -> Shares:
    """Each table must know its number of rows."""
    matrix, is_labelled = _sparse(shares), library(shares) == "pandas"
    if is_labelled and data.index is not None:
        rows = _positions(data.index, shares.index, ("the index of data", "the index of shares"))
    else:
        rows = _by_position(matrix.shape[0], data.rows or 0, "rows", "data")
    if is_labelled and shocks.index is not None:
        names = "the columns of shares", "the index of shocks"
        columns = _positions(shares.columns, shocks.index, names)
    else:
        columns = _by_position(matrix.shape[1], shocks.rows or 0, "columns", "shocks")
    matrix = matrix[rows]
    matrix.eliminate_zeros()
    if (wrong := np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data > 0)))).size:
        row, column = (
            np.searchsorted(matrix.indptr, wrong[0], "right") - 1,
            matrix.indices[wrong[0]],
        )
        kind = "missing" if np.isnan(value := matrix.data[wrong[0]]) else "negative or infinite"
        raise InputError(
            f"The share of shock {shocks.label(columns[column])!r} in row {data.label(row)!r} is "
            f"{kind} ({value:g}). Shares must be zero or more. Where a region has none, write 0."
        )
    held = np.flatnonzero(np.bincount(matrix.indices, minlength=matrix.shape[1]))
    if not len(held):
        raise InputError("Every share is zero. Check how shares was built.")
    held = held[np.argsort(columns[held])]
    notes = [
        f"The {side} of shares are matched to {name} by position, since {name} has no pandas index."
        for side, name, table in (("rows", "data", data), ("columns", "shocks", shocks))
        if is_labelled and table.index is None
    ]
    return Shares(matrix[:, held].sorted_indices(), columns[held], notes)
