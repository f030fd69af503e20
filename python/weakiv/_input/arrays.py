"""Arrays as the columns of a model."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _core
from .._core import InputError
from .._support import checks
from .._support.types import Codes
from .columns import MISSING, as_labels, used_levels
from .convert import library
from .options import Options, cluster_terms
from .outline import CoreTerm, Outline, Role
from .table import Table


@lru_cache(maxsize=64)
def numeric_model(
    controls: int,
    instruments: int,
    intercept: bool,
    iid: bool,
    small_sample: bool,
    jackknife: bool | None,
) -> tuple[Outline, _core.Model]:
    """The model for the arrays y, x, controls and z, in that order."""
    if not instruments:
        raise InputError("z has no columns. Pass at least one instrument.")
    named: list[tuple[str, Role]] = [(name, "control") for name in _numbered("controls", controls)]
    named += [(name, "instrument") for name in _numbered("z", instruments)]
    terms = tuple(CoreTerm(name, role, None, i) for i, (name, role) in enumerate(named, start=2))
    numeric = ("y", "x", *(name for name, _ in named))
    options = Options(iid, small_sample=small_sample, jackknife=jackknife)
    outline = Outline(numeric, (), terms, intercept, options)
    return outline, outline.model()


def _numbered(argument: str, count: int) -> list[str]:
    return [argument] if count == 1 else [f"{argument}[{j}]" for j in range(count)]


def is_plain(values: Any, rows: int) -> bool:
    """Whether this is a NumPy vector or matrix of numbers, which the core reads as it is."""
    if type(values) is not np.ndarray:
        return False
    return values.dtype.kind in "biuf" and values.ndim in (1, 2) and len(values) == rows


def named_columns(argument: str, values: Any, rows: int | None) -> list[tuple[str, Any]]:
    if isinstance(values, Mapping) or (library(values) and len(getattr(values, "shape", ())) == 2):
        table = Table(values)
        for name in table.columns:
            table.require(name)
        named = [(name, table.data[name]) for name in table.columns]
        return [(n if isinstance(n, str) else f"{argument}[{n}]", column) for n, column in named]
    if isinstance(values, (list, tuple)) and not values:
        return []
    if isinstance(values, (list, tuple)) and np.ndim(values[0]) == 1:
        if len(values) != rows and len(values[0]) == rows:
            return list(zip(_numbered(argument, len(values)), values, strict=True))
        if len({np.shape(row) for row in values}) > 1:
            raise InputError(
                f"The rows of {argument} differ in length. Give each the same columns."
            )
        values = np.array(values, dtype=object)
    if isinstance(values, np.ndarray) and values.ndim == 2:
        columns = [values[:, j] for j in range(values.shape[1])]
        return list(zip(_numbered(argument, len(columns)), columns, strict=True))
    name = getattr(values, "name", None)
    return [(name if isinstance(name, str) and name else argument, values)]


def with_covariance(
    outline: Outline, rows: int, cluster: Any, lags: Any
) -> tuple[_core.Model, list[Codes], int]:
    """For samples that share clusters or lags: the model, its codes, and the fewest clusters."""
    if cluster is not None and lags is not None:
        raise InputError("cluster and lags ask for different covariances here. Keep one of them.")
    named = {} if cluster is None else dict(named_columns("cluster", cluster, rows))
    table = Table(named)
    labels = [as_labels(table[name], name) for name in named] if len(named) != rows else []
    if cluster is not None and (not labels or table.rows != rows):
        raise InputError(
            f"cluster must have one label for each of the {rows:,} rows of a sample, since all "
            "samples share it. For clusters that differ, use fit_arrays on each sample."
        )
    for name, (codes, _) in zip(named, labels, strict=True):
        if (codes == MISSING).any():
            raise InputError(f"'{name}' has a missing label. Give every row a cluster.")
    options = outline.options._replace(
        clusters=cluster_terms(list(named) or None, named),
        lags=None if lags is None else checks.whole("lags", lags, 0, 2**30),
    )
    own = outline._replace(options=options, labels=tuple(named), clusters=tuple(range(len(named))))
    fewest = min((len(used_levels(found)) for found in labels), default=0)
    return own.model([len(levels) for _, levels in labels]), [c for c, _ in labels], fewest
