"""The values of a formula's factors in one table."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .._formula.expressions import Expression
from .._formula.terms import Factor, Formula
from .._formula.text import split
from .._support.types import Column, Floats
from .columns import MISSING, Labels, as_labels, as_numbers, in_order, in_place, interact, kind
from .evaluation import Evaluation
from .lags import Calendar
from .options import Options
from .remarks import Remarks
from .table import Table


class Dummy(NamedTuple):
    factor: Factor
    level: Any


# A numeric column is a product of factors' columns, and a label an interaction of factors.
Product = tuple[tuple[Factor, int] | Dummy, ...]
Interaction = tuple[Factor, ...]


def _reference_levels(code: str, context: Mapping[str, Any]) -> list[Any]:
    import pandas as pd

    try:
        levels = eval(code, {"np": np, **context})
    except Exception as error:
        raise InputError(
            f"Cannot evaluate the level {code}: {error!r}. It must be a value, not a column, and "
            "text needs quotes."
        ) from None
    return list(levels) if pd.api.types.is_list_like(levels) else [levels]


class Code:
    """The Python in a formula, bound to the caller's variables. It holds no rows of the table."""

    def __init__(
        self, formula: Formula, options: Options, names: Collection[Any], context: Mapping[str, Any]
    ) -> None:
        factors = [
            factor for term in (*formula.terms, *options.clusters) for factor in term.factors
        ]
        self.options = options
        self.expressions = {
            f.code: Expression(f.code, names, context) for f in factors if not f.lookup
        }
        self.references = {
            f: _reference_levels(f.reference.code, context) for f in factors if f.reference
        }
        self.bases = {f.base: _reference_levels(f.base, context)[:1] for f in factors if f.base}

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
        self._offsets: dict[str, tuple[int, ...]] = {}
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
            self._offsets[factor.code] = evaluation.offsets
        return self._computed[factor.code]

    def is_categorical(self, factor: Factor) -> bool:
        if factor in self.known:
            return self.known[factor]
        return factor.categorical or kind(self.columns(factor)[0]) == "label"

    def width(self, factors: Sequence[Factor]) -> int:
        return math.prod(len(self.columns(factor)) for factor in factors)

    def products(self, name: str, factors: Sequence[Factor]) -> list[tuple[str, Product]]:
        """The columns of the term `name`, each with a name of its own."""
        choices = [[(f, i) for i in range(len(self.columns(f)))] for f in factors]
        products: list[Product] = list(itertools.product(*choices))
        if len(products) == 1:
            return [(name, products[0])]
        names = [f"{name}[{index}]" for index in range(1, len(products) + 1)]
        for code in (f.code for f in factors if len(self._offsets.get(f.code, ())) == len(names)):
            call = re.match(r"\w+\(", code)
            start = f"{call[0]}{split(code[call.end() : -1], ',')[0]}" if call else code
            names = [name.replace(code, f"{start}, {k})") for k in self._offsets[code]]
        return list(zip(names, products, strict=True))

    def in_order(self, factor: Factor, levels: Any) -> Any:
        """`levels` in the order of a categorical's categories, or else sorted."""
        column = self.columns(factor.plain)[0]
        return in_order(levels, column, factor.code in self.table.sorted_categories)

    def base(self, factor: Factor, levels: Any) -> Any:
        """The level that the factor names as its base, or else the first."""
        named = self.code.bases[factor.base] if factor.base else []
        if is_among(levels, named).any():
            return named[0]
        first = self.in_order(factor, levels)[0]
        if named:
            self.remarks.warn(
                f"The base {named[0]!r} is not a level of '{factor.code}', so {first} is the base."
            )
        return first

    def _part(self, part: tuple[Factor, int] | Dummy) -> Floats:
        if not isinstance(part, Dummy):
            return as_numbers(self.columns(part[0])[part[1]], part[0].code, part[0].lookup)
        codes, levels = self._label(part.factor)
        dummy = np.append(is_among(levels, [part.level]), np.nan)
        return dummy[np.where(codes == MISSING, len(levels), codes)]

    def numbers(self, product: Product) -> Floats:
        parts = [self._part(part) for part in product]
        with np.errstate(over="ignore", invalid="ignore"):
            column = reduce(np.multiply, parts)
        # Zero times infinity must be refused, and not pass for a missing value.
        for part in parts if len(parts) > 1 else ():
            column[np.isinf(part) & np.isnan(column)] = np.inf
        return column

    def packed(self, product: Product) -> Any:
        """As `numbers`, but a single column of a small type is not copied."""
        first, *others = product
        is_column = not (others or isinstance(first, Dummy))
        own = in_place(self.columns(first[0])[first[1]]) if is_column else None
        return self.numbers(product) if own is None else own

    def _label(self, factor: Factor) -> Labels:
        factor = factor.plain
        if factor not in self._labels:
            column, *others = self.columns(factor)
            if others:
                raise InputError(f"{factor.code} gives several columns, and a label must be one.")
            self._labels[factor] = as_labels(column, factor.code)
        return self._labels[factor]

    def labels(self, interactions: Iterable[Interaction]) -> list[Labels]:
        return [interact([self._label(factor) for factor in factors]) for factors in interactions]
