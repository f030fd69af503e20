"""The units with most of the first stage's variance, and the fit without one that dominates."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from .. import _core
from .._core import InputError
from .._input.outline import Outline

# A unit with this share of the variance explains a check that fails.
DOMINANT = 0.3


class Rows(Protocol):
    """The rows of a fit, while they are at hand."""

    def labels_of(self, units: Sequence[_core.Influential]) -> list[Any]: ...

    def fit_without(self, unit: _core.Influential) -> _core.Fitted: ...


class Dominant(NamedTuple):
    name: str
    share: float
    statistic: float
    """Without it, and NaN if no model is left."""
    coefs: list[float]


def _name(outline: Outline, unit: _core.Influential, label: Any) -> str:
    return f"row {label}" if unit.label is None else f"{outline.labels[unit.label]} = {label}"


def dominant(outline: Outline, unit: _core.Influential, label: Any, rows: Rows) -> Dominant:
    try:
        core = rows.fit_without(unit)
        statistic, coefs = core.statistic("2sls"), [coef for coef, _ in core.estimates("2sls")]
    except InputError:
        statistic, coefs = math.nan, []
    return Dominant(_name(outline, unit, label), unit.variance, statistic, coefs)


def table(outline: Outline, units: list[_core.Influential], labels: list[Any]) -> Any:
    import pandas as pd

    kinds = {unit.label for unit in units}
    if len(kinds) > 1:
        # Small cells stand beside rows.
        pairs = zip(units, labels, strict=True)
        labels = [own if unit.label is None else _name(outline, unit, own) for unit, own in pairs]
    kind = kinds.pop() if len(kinds) == 1 else None
    index = pd.Index(
        labels, name="row" if kind is None else outline.labels[kind], tupleize_cols=False
    )
    several = outline.endogenous > 1
    columns = ["rows", "leverage", "variance"]
    columns += [f"coef_without{f'_{name}' * several}" for name in outline.regressors]
    numbers = [[unit.rows, unit.leverage, unit.variance, *unit.coefs_without] for unit in units]
    return pd.DataFrame(numbers, index, columns)
