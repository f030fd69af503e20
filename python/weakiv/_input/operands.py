"""The values that the steps of an expression work on: one form for each type, from any library."""

from typing import Any

import numpy as np

from .._support.types import Column
from .columns import as_numbers, kind
from .convert import library

_MISSING_AS_TEXT = ["nan", "<NA>", "None", "NaT"]


def shape(value: Any) -> tuple[int, ...]:
    """Of an array, Series or frame. A module or class with such an attribute has none."""
    found = getattr(value, "shape", ())
    return found if isinstance(found, tuple) else ()


def type_code(value: Any) -> str:
    """NumPy's letter for the type of an array or Series, and otherwise nothing."""
    return getattr(getattr(value, "dtype", None), "kind", "") if shape(value) else ""


def is_vector(value: Any, rows: int | None) -> bool:
    return hasattr(value, "dtype") and shape(value) == (rows,)


def is_masked(value: Any) -> bool:
    return not isinstance(value.dtype, np.dtype)


def is_categorical(value: Any) -> bool:
    return type_code(value) == "O" and value.dtype == "category"


def as_operand(column: Column) -> Any:
    """A Series of its own, in which booleans, integers and text can each be missing."""
    import pandas as pd

    series = pd.Series(column, copy=True)
    if is_categorical(series) or (not is_masked(series) and series.dtype != object):
        return series
    inferred = pd.api.types.infer_dtype(series, skipna=True)
    if inferred in ("date", "datetime") and series.dtype == object:
        return pd.to_datetime(series)
    if inferred == "string":
        return series.astype(pd.StringDtype())
    if kind(series) != "number":
        return series
    numbers = as_numbers(series, str(series.name))
    if inferred not in ("boolean", "integer"):
        return pd.Series(numbers, series.index, copy=True)
    if np.nanmax(np.abs(numbers), initial=0) >= 2**63:
        return series
    masked, plain = ("boolean", bool) if inferred == "boolean" else ("Int64", np.int64)
    return series.astype(masked if series.hasnans else plain)


def unwrapped(value: Any) -> Any:
    """Without the wrapper of formulaic's transforms, and in NumPy or pandas."""
    import pandas as pd

    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is None:
        is_foreign = library(value) in ("polars", "pyarrow") and np.ndim(value) == 1
        return np.asarray(value) if is_foreign else value
    value = value.__wrapped__
    if isinstance(value, dict):
        columns = {key: column for key, column in value.items() if not str(key).startswith("__")}
        return pd.DataFrame({key: np.asarray(column) for key, column in columns.items()})
    if metadata.kind.value == "categorical" and np.ndim(value) == 1:
        return value.astype("category") if isinstance(value, pd.Series) else pd.Categorical(value)
    return value


def decoded(value: Any) -> Any:
    """A categorical as its values."""
    import pandas as pd

    if not is_categorical(value):
        return value
    series = pd.Series(value)
    levels = as_operand(pd.Series(series.cat.categories))
    if series.hasnans:
        levels = with_missing(levels, np.zeros(len(levels), bool))
    values = levels.array.take(series.cat.codes.to_numpy(), allow_fill=series.hasnans)
    return pd.Series(values, series.index)


def at_full_width(value: Any) -> Any:
    """Small integers would wrap around, and small floats lose digits."""
    code = type_code(value)
    if code == "f" and value.dtype != np.float64:
        return as_floats(value)
    if code in ("i", "u") and (
        value.dtype.itemsize < 8 or (code == "u" and not np.any(value >= 2**63))
    ):
        return value.astype("Int64" if is_masked(value) else np.int64)
    return value


def as_floats(value: Any) -> Any:
    """Booleans and numbers as floats. Any other value stays as it is."""
    import pandas as pd

    if type_code(value) not in ("b", "i", "u", "f"):
        return value
    if not is_masked(value):
        return value.astype(float)
    floats = value.to_numpy(dtype=float, na_value=np.nan)
    return pd.Series(floats, value.index) if isinstance(value, pd.Series) else floats


def counted(value: Any) -> Any:
    """Booleans as 0 and 1."""
    if isinstance(value, (bool, np.bool_)):
        return int(value)
    return as_floats(value) if type_code(value) == "b" else value


def without_mask(value: Any) -> Any:
    """In NumPy's own type, if that holds it."""
    if type_code(value) in ("b", "i") and is_masked(value) and not value.isna().any():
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


def split_columns(value: Any) -> list[Any]:
    """The columns of a frame, matrix or dict. Any other value is one."""
    import pandas as pd

    if isinstance(value, (dict, pd.DataFrame)):
        return [part for _, part in value.items()]
    return list(value.T) if isinstance(value, np.ndarray) and value.ndim == 2 else [value]
