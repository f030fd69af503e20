"""The values of a formula's factors in one table."""

from collections.abc import Collection, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.expressions import Expression
from .._formula.terms import Factor, Formula
from .._support.types import Column, Floats
from .columns import Labels, as_labels, as_numbers, in_place, interact, kind
from .evaluation import Evaluation
from .lags import Calendar
from .options import Options
from .remarks import Remarks
from .table import Table

# A numeric column is a product of factors' columns, and a label an interaction of factors.
Product = tuple[tuple[Factor, int], ...]
Interaction = tuple[Factor, ...]


def _reference_levels(code: str, context: Mapping[str, Any]) -> list[Any]:
    import pandas as pd

    try:
        levels = eval(code, {"np": np, **context})
    except Exception as error:
        raise InputError(f"Cannot evaluate ref={code}: {error!r}. Put text in quotes.") from None
    return list(levels) if pd.api.types.is_list_like(levels) else [levels]


class Code:
    """The Python in a formula, bound to the caller's variables. It holds no rows of the table."""

    def __init__(
        self, formula: Formula, options: Options, names: Collection[Any], context: Mapping[str, Any]
    ) -> None:
        terms = [formula.outcome, *formula.regressors, *formula.controls, *formula.effects]
        terms += [*formula.instruments, *formula.covariates, *options.clusters]
        factors = [factor for term in terms for factor in term.factors]
        self.options = options
        self.expressions = {
            f.code: Expression(f.code, names, context) for f in factors if not f.lookup
        }
        self.references = {
            f: _reference_levels(f.reference.code, context) for f in factors if f.reference
        }

    def columns(self, factors: Iterable[Factor]) -> list[str]:
        used = [[f.code] if f.lookup else self.expressions[f.code].columns for f in factors]
        return list(dict.fromkeys(name for names in used for name in names))

    def unlagged(self, factors: Iterable[Factor]) -> set[str]:
        """The columns that enter in their own period."""
        return set().union(
            *({f.code} if f.lookup else self.expressions[f.code].unlagged for f in factors)
        )


def is_among(levels: Any, wanted: list[Any]) -> Any:
    """Dates may be named as text."""
    import pandas as pd

    if isinstance(levels, (pd.DatetimeIndex, pd.PeriodIndex)):
        return np.any([np.zeros(len(levels), bool), *(levels == level for level in wanted)], axis=0)
    return levels.isin(wanted)


class Values:
    """Each is computed once. `known` says which factors are labels, where the table cannot."""

    def __init__(
        self, table: Table, code: Code, known: Mapping[Factor, bool] | None = None
    ) -> None:
        self.table, self.code, self.known, self.remarks = table, code, known or {}, Remarks()
        self.calendar = Calendar(table, code.options, self.remarks)
        self._computed: dict[str, list[Column]] = {}
        self._labels: dict[Factor, Labels] = {}

    def columns(self, factor: Factor) -> list[Column]:
        if factor.reference:
            codes, levels = self._label(factor)
            stays = np.append(~is_among(levels, self.code.references[factor]), True)
            return [stays[np.minimum(codes, len(levels))]]
        if factor.lookup:
            return [self.table[factor.code]]
        if factor.code not in self._computed:
            expression = self.code.expressions[factor.code]
            evaluation = Evaluation(expression, self.table, self.calendar, self.remarks)
            self._computed[factor.code] = evaluation.columns()
        return self._computed[factor.code]

    def is_categorical(self, factor: Factor) -> bool:
        if factor in self.known:
            return self.known[factor]
        return factor.categorical or kind(self.columns(factor)[0]) == "label"

    def numbers(self, product: Product) -> Floats:
        parts = [as_numbers(self.columns(factor)[i], factor.code) for factor, i in product]
        with np.errstate(over="ignore", invalid="ignore"):
            column = reduce(np.multiply, parts)
        # Zero times infinity must be refused, and not pass for a missing value.
        for part in parts if len(parts) > 1 else ():
            column[np.isinf(part) & np.isnan(column)] = np.inf
        return column

    def packed(self, product: Product) -> Any:
        """As `numbers`, but a single column of a small type is not copied."""
        (factor, i), *others = product
        own = None if others else in_place(self.columns(factor)[i])
        return self.numbers(product) if own is None else own

    def _label(self, factor: Factor) -> Labels:
        factor = Factor(factor.code, factor.lookup)
        if factor not in self._labels:
            column, *others = self.columns(factor)
            if others:
                raise InputError(f"{factor.code} gives several columns, and a label must be one.")
            self._labels[factor] = as_labels(column, factor.code)
        return self._labels[factor]

    def labels(self, interactions: Iterable[Interaction]) -> list[Labels]:
        return [interact([self._label(factor) for factor in factors]) for factors in interactions]
