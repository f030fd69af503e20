"""Fitting arrays, where `fit` takes column names."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from . import _checks, _core
from ._api import Prepared
from ._core import InputError
from ._design import CoreTerm, Outline
from ._fit import Fit
from ._formula import Formula, Term, column_term
from ._options import Options, read_options
from ._table import Table, library


@lru_cache(maxsize=64)
def numeric_model(
    controls: int, instruments: int, intercept: bool, iid: bool, small_sample: bool
) -> tuple[Outline, _core.Model]:
    """The model for the arrays y, x, controls and z, in that order."""
    if not instruments:
        raise InputError("z has no columns. Pass at least one instrument.")
    named = [(name, "Control") for name in _numbered("controls", controls)]
    named += [(name, "Instrument") for name in _numbered("z", instruments)]
    terms = tuple(CoreTerm(name, role, None, i) for i, (name, role) in enumerate(named, start=2))
    numeric = ("y", "x", *(name for name, _ in named))
    outline = Outline(numeric, (), terms, intercept, Options(iid, small_sample=small_sample))
    return outline, outline.model()


def _numbered(argument: str, count: int) -> list[str]:
    return [argument] if count == 1 else [f"{argument}[{j}]" for j in range(count)]


def _is_plain(values: Any, rows: int) -> bool:
    """Whether this is a NumPy vector or matrix of numbers, which the core reads as it is."""
    if type(values) is not np.ndarray:
        return False
    return values.dtype.kind in "biuf" and values.ndim in (1, 2) and len(values) == rows


def _named_columns(argument: str, values: Any, rows: int | None) -> list[tuple[str, Any]]:
    if isinstance(values, Mapping) or (library(values) and len(getattr(values, "shape", ())) == 2):
        table = Table(values)
        for name in table.names:
            table.require(name)
        named = [(name, values[name]) for name in table.names]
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


def fit_arrays(
    y: Any,
    x: Any,
    z: Any,
    controls: Any = None,
    intercept: bool = True,
    fixed_effects: Any = None,
    *,
    vcov: Any = "robust",
    cluster: Any = None,
    lags: int | None = None,
    time: Any = None,
    panel: Any = None,
    weights: Any = None,
    weight_matrix: Any = None,
    small_sample: bool = True,
    drop_singletons: bool = True,
) -> Fit:
    """As `fit`, with arrays in place of column names.

    `z`, `controls`, `fixed_effects` and `cluster` may each be a vector, a matrix with a row for
    each observation, a list of vectors or a table. Text and categorical columns are categorical.
    Rows are matched by position.
    """
    intercept = _checks.flag("intercept", intercept)
    extras = fixed_effects, cluster, lags, time, panel, weights, weight_matrix
    rows = len(y) if hasattr(y, "__len__") and np.ndim(y) else None
    given = (
        {"y": y, "x": x, "z": z}
        if controls is None
        else {"y": y, "x": x, "controls": controls, "z": z}
    )
    if (
        all(extra is None for extra in extras)
        and isinstance(vcov, str)
        and vcov in ("robust", "iid")
        and all(_is_plain(values, rows or -1) for values in given.values())
        and y.size == x.size == rows
    ):
        widths = (0 if controls is None else controls.size // len(y)), z.size // len(y)
        outline, model = numeric_model(
            *widths, intercept, vcov == "iid", _checks.flag("small_sample", small_sample)
        )
        return Fit(model.fit([_checks.floats(*item) for item in given.items()], ()), outline)

    data: dict[str, Any] = {}

    def add(argument: str, values: Any, categorical: bool = False) -> tuple[Term, ...]:
        terms = []
        for name, column in () if values is None else _named_columns(argument, values, rows):
            while name in data:
                name = f"{name} ({argument})"
            data[name] = column
            terms.append(column_term(name, categorical))
        return tuple(terms)

    def add_one(argument: str, values: Any) -> Term:
        terms = add(argument, values)
        if len(terms) != 1:
            role = "endogenous regressor" if argument == "x" else "column"
            raise InputError(f"{argument} has {len(terms)} columns. Pass exactly one {role}.")
        return terms[0]

    outcome, treatment, instruments = add_one("y", y), add_one("x", x), add("z", z)
    if not instruments:
        raise InputError("z has no columns. Pass at least one instrument.")
    terms = add("controls", controls), add("fixed_effects", fixed_effects, categorical=True)
    if isinstance(vcov, Mapping):
        vcov = {key: [term.name for term in add("cluster", value)] for key, value in vcov.items()}
    columns = {"time": time, "panel": panel, "weights": weights}
    named = {key: None if v is None else add_one(key, v).name for key, v in columns.items()}
    clusters = None if cluster is None else [term.name for term in add("cluster", cluster)]
    options = read_options(
        list(data),
        vcov=vcov,
        cluster=clusters,
        lags=lags,
        weight_matrix=weight_matrix,
        small_sample=small_sample,
        drop_singletons=drop_singletons,
        **named,
    )
    formula = Formula(outcome, treatment, *terms, instruments, intercept)
    return Prepared(formula, options, Table(data), {}).fit()
