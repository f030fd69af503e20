"""A column as float64 numbers, or as integer codes."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import InputError
from .._support.checks import floats
from .._support.types import Codes, Column, Floats, Integers
from .label_checks import not_numeric

MISSING = np.uint32(2**32 - 1)
_SMALL_TYPES = {"float32", "int32", "int16", "int8", "uint8", "bool"}
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
_DATE_KINDS = {"date", "datetime", "datetime64", "period", "timedelta", "timedelta64", "time"}


class Labels(NamedTuple):
    codes: Codes
    levels: Any
    """A pandas Index. Levels may be unused."""


def kind(column: Column) -> str:
    """One of "number", "date" and "label"."""
    import pandas as pd

    if column.dtype.kind in "biuf":
        return "number"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "label"
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    if column.dtype.kind in "mM" or inferred in _DATE_KINDS:
        return "date"
    if inferred.startswith("mixed"):
        # Booleans among numbers, as fillna(0) leaves them, are numbers.
        types = set(map(type, np.asarray(column)[np.asarray(pd.notna(column))]))
        return (
            "number" if all(issubclass(t, (numbers.Number, np.bool_)) for t in types) else "label"
        )
    return "number" if inferred in _NUMBER_KINDS or inferred == "complex" else "label"


def as_numbers(column: Column, name: str, is_column: bool = True) -> Floats:
    """Missing values become NaN. `name` is that of a column, or else of an expression."""
    if isinstance(column, np.ndarray):
        return floats(f"'{name}'", column)
    if kind(column) == "date":
        raise InputError(
            f"'{name}' holds dates. Write C({name}) for a dummy for each date, or make a numeric "
            "column, such as days since the first."
        )
    if kind(column) == "label":
        levels = as_labels(column, name).levels
        if column.dtype == "category" and levels.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        if not len(levels):
            return np.full(len(column), np.nan)
        raise not_numeric(name, levels, is_column)
    if column.dtype.kind != "c":
        column = column.to_numpy(dtype=object if column.dtype == object else float, na_value=np.nan)
    return floats(f"'{name}'", column)


def in_place(column: Column) -> Any:
    """The column itself if the core reads its small type directly, and otherwise None."""
    if (
        isinstance(column, np.ndarray)
        and column.dtype.name in _SMALL_TYPES
        and column.flags.c_contiguous
        and column.flags.aligned
    ):
        return column.view(np.uint8) if column.dtype == bool else column
    return None


def _with_missing(codes: Codes, missing: Any) -> Codes:
    spread = np.full(len(missing), MISSING)
    spread[~missing] = codes
    return spread


def _encode(values: Any, missing: Any = None) -> tuple[Codes, Integers]:
    if missing is not None and missing.any():
        codes, levels = _encode(values[~missing])
        return _with_missing(codes, missing), levels
    codes = np.empty(len(values), np.uint32)
    return codes, _core.encode(np.require(values, np.int64, ["C", "A"]), codes)


def _encode_arrow_text(column: Column) -> Labels:
    import pandas as pd
    import pyarrow as pa

    text = pa.chunked_array(column.array.__arrow_array__()).cast(pa.large_string())
    present = text.drop_null() if text.null_count else text
    present = present.chunk(0) if present.num_chunks == 1 else present.combine_chunks()
    codes, levels = np.empty(len(present), np.uint32), []
    if len(present):
        _, offsets, data = present.buffers()
        offsets = np.frombuffer(offsets, np.int64, len(present) + 1, 8 * present.offset)
        levels = _core.encode_text(offsets, np.frombuffer(data or b"", np.uint8), codes)
    if text.null_count:
        codes = _with_missing(codes, column.isna().to_numpy())
    return Labels(codes, pd.Index(levels, dtype=object))


def _encode_shared_objects(objects: Any, name: str) -> Labels | None:
    """Where rows share a few Python objects, only those few need to be hashed."""
    import pandas as pd

    if len(objects) < 2**16 or len(set(map(id, objects[: 2**14]))) > 2**13:
        return None
    codes, addresses = _encode(np.frombuffer(objects.tobytes(), np.intp))
    rows = np.empty(len(addresses), np.uint32)
    rows[codes] = np.arange(len(codes), dtype=np.uint32)
    distinct = _factorize(pd.Series(objects[rows], dtype=object), name)
    return Labels(distinct.codes[codes], distinct.levels)


def _factorize(column: Column, name: str) -> Labels:
    import pandas as pd

    try:
        positions, found = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"'{name}' cannot serve as labels: {error}. Use text or numbers."
        ) from None
    return Labels(positions.astype(np.uint32), pd.Index(found, tupleize_cols=False))


def as_labels(column: Column, name: str) -> Labels:
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        return Labels(column.array.codes.astype(np.uint32), column.dtype.categories)
    if column.dtype.kind == "f":
        column = as_numbers(column, name)
        if np.isinf(column).any():
            raise InputError(f"The labels '{name}' hold an infinite value. Correct those rows.")
        missing = np.isnan(column)
        with np.errstate(invalid="ignore"):
            integers = column.astype(np.int64)
        if ((integers == column) | missing).all():
            codes, levels = _encode(integers, missing)
            return Labels(codes, pd.Index(levels.astype(float)))
    elif isinstance(column, np.ndarray) and np.can_cast(column.dtype, np.int64):
        codes, levels = _encode(column)
        return Labels(codes, pd.Index(levels.astype(column.dtype)))
    elif getattr(column.dtype, "storage", "") == "pyarrow" and column.dtype.type is str:
        return _encode_arrow_text(column)
    elif column.dtype == object or isinstance(column.dtype, pd.StringDtype):
        return _encode_shared_objects(np.asarray(column), name) or _factorize(column, name)
    return _factorize(column, name)


def used_levels(labels: Labels) -> Any:
    seen = np.zeros(len(labels.levels) + 1, bool)
    # The first rows usually show that all are used.
    for codes in np.split(labels.codes, [2**14]):
        if not seen[:-1].all():
            seen[np.minimum(codes, len(labels.levels))] = True
    return labels.levels if seen[:-1].all() else labels.levels[seen[:-1]]


def ranks(levels: Any) -> Integers:
    """Each level's place when they are sorted. Mixed types sort as text."""
    keys = levels.map(repr) if levels.inferred_type.startswith("mixed") else levels
    return np.argsort(keys.argsort())


def in_order(levels: Any, column: Column, is_unordered: bool) -> Any:
    """`levels` in the order of a categorical's categories, or else sorted."""
    levels = levels[np.argsort(ranks(levels))]
    if column.dtype != "category" or is_unordered:
        return levels
    return levels[np.argsort(column.dtype.categories.get_indexer(levels), kind="stable")]


def level_name(level: Any) -> str:
    """A column of whole numbers has floats in one library and integers in another."""
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def recoded(codes: Codes, new: Any) -> Codes:
    """`new` has the new code of each old one."""
    return np.append(np.asarray(new, np.uint32), MISSING)[np.minimum(codes, len(new))]


def interact(parts: list[Labels]) -> Labels:
    """One label for each combination that occurs."""
    import pandas as pd

    if len(parts) == 1:
        return parts[0]
    codes, origins = parts[0].codes, [np.arange(len(parts[0].levels))]
    for part in parts[1:]:
        size, missing = max(len(part.levels), 1), (codes == MISSING) | (part.codes == MISSING)
        codes, pairs = _encode(codes.astype(np.int64) * size + part.codes, missing)
        origins = [origin[pairs // size] for origin in origins] + [pairs % size]
    levels = pd.MultiIndex([part.levels for part in parts], origins, verify_integrity=False)
    return Labels(codes, levels)
