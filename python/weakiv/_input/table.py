"""Columns of pandas, polars and pyarrow tables and of dicts, without a copy where possible."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import InputError
from .._support.types import Column
from .._support.words import suggestion


def library(value: object) -> str:
    """The data library that a value's class, or a class that it extends, comes from."""
    packages = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((name for name in packages if name in ("pandas", "polars", "pyarrow", "dask")), "")


def _exact_numbers(values: list[Any]) -> Column:
    """Decimals stay objects, since floats would merge long identifiers."""
    import pandas as pd

    return pd.Series(values, dtype=object) if values else np.zeros(0)


def _from_arrow(values: Any) -> Column:
    import pandas as pd
    import pyarrow as pa
    from pyarrow import types

    kind = values.type
    if types.is_decimal(kind):
        return _exact_numbers(values.to_pylist())
    if types.is_null(kind):
        return np.full(len(values), np.nan)
    if types.is_floating(kind) or (types.is_integer(kind) and not values.null_count):
        whole = values.chunk(0) if getattr(values, "num_chunks", 0) == 1 else values
        return whole.to_numpy(zero_copy_only=False)
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return pd.Series(pd.arrays.ArrowExtensionArray(values.cast(pa.large_string())))
    if types.is_integer(kind) or types.is_boolean(kind):
        return pd.Series(pd.arrays.ArrowExtensionArray(values))
    return values.to_pandas(date_as_object=False)


def _from_polars(values: Any) -> Column:
    import pandas as pd
    import polars as pl

    if values.dtype in (pl.String, pl.Categorical):
        text = values.cast(pl.String)
        levels = text.unique().drop_nulls().sort()
        codes = text.cast(pl.Enum(levels)).to_physical().cast(pl.Int64).fill_null(-1)
        return pd.Series(pd.Categorical.from_codes(codes.to_numpy(), levels.to_list()))
    if values.dtype == pl.Enum:
        codes = values.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(codes, values.dtype.categories.to_list()))
    if values.dtype.is_decimal() or str(values.dtype).endswith("Int128"):
        return _exact_numbers(values.to_list())
    if values.dtype == pl.Null:
        return values.cast(pl.Float64).to_numpy()
    if values.null_count() and (values.dtype.is_integer() or values.dtype == pl.Boolean):
        # Floats would merge large identifiers.
        masked = pd.arrays.IntegerArray if values.dtype.is_integer() else pd.arrays.BooleanArray
        filled = values.fill_null(strategy="zero").to_numpy()
        return pd.Series(masked(filled, values.is_null().to_numpy()))
    return values.to_numpy()


def _vector(values: Any) -> Column:
    import pandas as pd

    if isinstance(values, pd.Series) and not isinstance(values.dtype, pd.ArrowDtype):
        return values

    if isinstance(getattr(values, "dtype", None), pd.ArrowDtype):
        return _from_arrow(pd.array(values, copy=False).__arrow_array__())
    if library(values) == "pyarrow":
        return _from_arrow(values)
    if library(values) == "polars":
        return _from_polars(values)
    if isinstance(values, Mapping):
        raise TypeError("it is a dict, whose order may not match the other columns'")
    if isinstance(values, pd.MultiIndex):
        return pd.Series(values.to_flat_index())
    if isinstance(values, np.ndarray):
        if values.dtype.names:
            raise TypeError("it is a record array")
        values = values.reshape(-1) if values.shape[1:] == (1,) else values
        if np.ma.is_masked(values) and values.ndim == 1:
            return (
                pd.Series(np.ma.getdata(values)).convert_dtypes().mask(np.ma.getmaskarray(values))
            )
        return np.asarray(values)
    return pd.Series(values) if pd.api.types.is_list_like(values) else values


def as_column(values: Any, name: str) -> Column:
    """A NumPy vector if `values` are plain numbers, and otherwise a pandas Series."""
    import pandas as pd

    try:
        values = _vector(values)
        if np.ndim(values) != 1:
            raise ValueError(f"it has {np.ndim(values)} dimensions")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise InputError(
            f"'{name}' cannot be read as one column: {error}. Pass a vector of numbers or text."
        ) from None
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return values if isinstance(values, np.ndarray) else values.to_numpy()
    return pd.Series(values, copy=False).reset_index(drop=True)


class Table:
    """The user's data, which is only ever read."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, Mapping):
            names = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            names = list(data.dtype.names)
        elif library(data) == "pyarrow" and hasattr(data, "column_names"):
            names = data.column_names
        elif library(data) in ("pandas", "polars") and hasattr(data, "columns"):
            names = list(data.columns)
        else:
            raise InputError(
                "The data must be a pandas, polars or pyarrow table, or a dict of columns, not "
                f"{type(data).__name__}. For plain arrays, use weakiv.fit_arrays."
            )
        self.data, self.names = data, names
        self.rows: int | None = None
        self._read: dict[str, Column] = {}
        self._index: Any = None

    def __getitem__(self, name: str) -> Column:
        if name not in self._read:
            self.require(name)
            values = self.data[name]
            column = self._read[name] = as_column(values, name)
            if self.rows not in (None, len(column)):
                raise InputError(
                    f"'{name}' has {len(column):,} rows, but '{next(iter(self._read))}' has "
                    f"{self.rows:,}. Every column needs one value for each row."
                )
            self.rows = len(column)
            if isinstance(self.data, Mapping) and library(values) == "pandas":
                self._check_order(name, getattr(values, "index", None))
        return self._read[name]

    def require(self, name: str) -> None:
        if name not in self.names:
            hint = suggestion(name, self.names) or " Check the spelling."
            raise InputError(f"The data has no column '{name}'.{hint}")
        if self.names.count(name) > 1:
            raise InputError(f"The data has several columns named '{name}'. Rename or drop one.")

    def _check_order(self, name: str, index: Any) -> None:
        """Rows are matched by position, so the same index in another order is a mistake."""
        if self._index is None or index is None:
            self._index = self._index if index is None else index
        elif not index.equals(self._index) and index.isin(self._index).all():
            raise InputError(
                f"'{name}' has the same index as the other columns, in another order. Rows are "
                "matched by position: reindex it, or pass plain arrays."
            )
