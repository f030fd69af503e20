"""The values that the steps of an expression work on: one form for each type, from any library."""

from typing import Any

import numpy as np

from .._support.types import Column
from .columns import as_numbers, kind

_MISSING_AS_TEXT = ["nan", "<NA>", "None", "NaT"]


def type_code(value: Any) -> str:
    """NumPy's letter for the type of an array or Series, and otherwise nothing."""
    return getattr(getattr(value, "dtype", None), "kind", "") if getattr(value, "ndim", 0) else ""


def is_vector(value: Any, rows: int | None) -> bool:
    return hasattr(value, "dtype") and getattr(value, "shape", None) == (rows,)


def _is_masked(value: Any) -> bool:
    return not isinstance(value.dtype, np.dtype)


def as_operand(column: Column, name: str) -> Any:
    """A Series of its own, in which booleans, integers and text can each be missing."""
    import pandas as pd

    series = pd.Series(column, copy=True)
    if isinstance(series.dtype, pd.CategoricalDtype) or (
        not _is_masked(series) and series.dtype != object
    ):
        return series
    inferred = pd.api.types.infer_dtype(series, skipna=True)
    if (
        inferred in ("boolean", "integer")
        and not np.nanmax(np.abs(as_numbers(series, name)), initial=0) >= 2**63
    ):
        nullable = "boolean" if inferred == "boolean" else "Int64"
        return series.astype(nullable if series.hasnans else nullable.lower().removesuffix("ean"))
    if inferred in ("date", "datetime") and series.dtype == object:
        return pd.to_datetime(series)
    if inferred == "string":
        return series.astype(pd.StringDtype())
    if kind(series) == "number" and inferred != "integer":
        return pd.Series(as_numbers(series, name), copy=True)
    return series


def at_full_width(value: Any) -> Any:
    """Small integers would wrap around, and small floats lose digits."""
    code = type_code(value)
    if code == "f" and value.dtype != np.float64:
        return as_floats(value)
    if code in ("i", "u") and (
        value.dtype.itemsize < 8 or (code == "u" and not np.any(value >= 2**63))
    ):
        return value.astype("Int64" if _is_masked(value) else np.int64)
    return value


def as_floats(value: Any) -> Any:
    import pandas as pd

    if not _is_masked(value):
        return value.astype(float)
    floats = value.to_numpy(dtype=float, na_value=np.nan)
    return pd.Series(floats, value.index) if isinstance(value, pd.Series) else floats


def loosened(value: Any) -> Any:
    """A categorical as its values, and whole numbers as floats, which more functions take."""
    import pandas as pd

    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        return as_operand(value.astype(object), str(value.name))
    if type_code(value) == "b" and not pd.isna(value).any():
        return as_floats(value)
    return as_floats(value) if type_code(value) in ("i", "u") else value


def without_mask(value: Any) -> Any:
    """In NumPy's own type, if that holds it."""
    if type_code(value) in ("b", "i") and _is_masked(value) and not value.isna().any():
        return value.astype(value.dtype.numpy_dtype)
    return value


def with_missing(value: Any, rows: Any) -> Any:
    """`value`, missing in those `rows`."""
    import pandas as pd

    series = pd.Series(value)
    series = series.astype({"b": "boolean", "i": "Int64"}.get(type_code(value), series.dtype))
    return series.mask(rows) if isinstance(value, pd.Series) else series.mask(rows).array


def spelled_missing(value: Any, rows: Any) -> Any:
    """Those of `rows` in which a missing value was turned into text."""
    import pandas as pd

    found = rows.copy()
    found[rows] = pd.Series(value[rows]).isin(_MISSING_AS_TEXT).to_numpy(bool)
    return found
