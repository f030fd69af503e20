"""A column of any library as a NumPy vector or a pandas Series, without a copy where possible."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import InputError
from .._support.types import Column
from .._support.versions import blame_if_old


def library(value: object) -> str:
    """The data library that a value's class, or a class that it extends, comes from."""
    packages = (kind.__module__.partition(".")[0] for kind in value.__class__.__mro__)
    return next((name for name in packages if name in ("pandas", "polars", "pyarrow", "dask")), "")


def _exact_numbers(values: list[Any]) -> Column:
    """Decimals stay objects, since floats would merge long identifiers."""
    import pandas as pd

    return pd.Series(values, dtype=object) if values else np.zeros(0)


def _from_dictionary(values: Any) -> Column:
    """Arrow's own conversion fails on null or repeated entries, and on unsigned indices."""
    import pandas as pd
    import pyarrow as pa

    chunks = getattr(values, "chunks", [values])
    entries = pa.chunked_array([chunk.dictionary for chunk in chunks], values.type.value_type)
    places, levels = pd.factorize(_from_arrow(entries))
    codes, first = [np.zeros(0, np.int32)], 0
    for chunk in chunks:
        own = np.append(places[first : first + len(chunk.dictionary)], -1).astype(np.int32)
        codes.append(own[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
        first += len(chunk.dictionary)
    kind = pd.CategoricalDtype(pd.Index(np.asarray(levels)), values.type.ordered)
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), dtype=kind))


def _from_arrow(values: Any) -> Column:
    import pandas as pd
    import pyarrow as pa
    from pyarrow import types

    kind = values.type
    if types.is_decimal(kind):
        return _exact_numbers(values.to_pylist())
    if types.is_dictionary(kind):
        return _from_dictionary(values)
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
        return pd.Series(pd.Categorical.from_codes(codes, values.dtype.categories.to_list(), True))
    if zone := getattr(values.dtype, "time_zone", None):
        return pd.Series(values.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(zone)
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


def _without_stata_missing(values: Any) -> Any:
    """read_stata(convert_missing=True) gives objects for ".", ".a" and the rest."""
    import pandas as pd

    # They are unhashable, so no categorical holds them.
    if values.dtype != object:
        return values
    # Only numbers and dates can be missing so, and a sample shows text.
    objects = np.asarray(values)
    is_text = pd.api.types.infer_dtype(objects[:: 1 + len(objects) // 2**12]) == "string"
    if is_text or not pd.api.types.infer_dtype(objects).startswith(("mixed", "unknown")):
        return values
    gone = np.array([type(value).__name__ == "StataMissingValue" for value in objects], bool)
    return values.mask(gone) if gone.any() else values


def _vector(values: Any) -> Column:
    import pandas as pd

    if isinstance(values, pd.Series) and not isinstance(values.dtype, pd.ArrowDtype):
        return _without_stata_missing(values)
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
    except (TypeError, ValueError, NotImplementedError, AttributeError) as error:
        blame_if_old(library(values))
        raise InputError(
            f"'{name}' cannot be read as one column: {error}. Pass a vector of numbers or text."
        ) from None
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.asarray(values, values.dtype.newbyteorder("="))
    return pd.Series(values, copy=False).reset_index(drop=True)
