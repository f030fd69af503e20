"""From a formula and a table to the core's model and its columns."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.terms import Factor, Formula, Term
from .._support.types import Column, Floats
from .columns import Labels, as_labels, as_numbers, check_unasked, interact, kind
from .expressions import Expression
from .options import Options
from .outline import CoreTerm, Outline, Role
from .table import Table

# A numeric column is a product of factors' columns, and a label an interaction of factors.
Product = tuple[tuple[Factor, int], ...]
Interaction = tuple[Factor, ...]


def compile_expressions(
    formula: Formula, options: Options, names: Sequence[Any], context: Mapping[str, Any]
) -> dict[str, Expression]:
    terms = [formula.outcome, formula.treatment, *formula.controls, *formula.effects]
    terms += [*formula.instruments, *options.clusters]
    codes = [factor.code for term in terms for factor in term.factors if not factor.lookup]
    return {code: Expression(code, names, context) for code in codes}


class Values:
    """The factors of a formula in one table, each computed once."""

    def __init__(self, table: Table, expressions: dict[str, Expression]) -> None:
        self.table, self.expressions = table, expressions
        self._computed: dict[str, list[Column]] = {}
        self._labels: dict[Factor, Labels] = {}

    def columns(self, factor: Factor) -> list[Column]:
        if factor.lookup:
            return [self.table[factor.code]]
        if factor.code not in self._computed:
            self._computed[factor.code] = self.expressions[factor.code].evaluate(self.table)
        return self._computed[factor.code]

    def is_categorical(self, factor: Factor) -> bool:
        return factor.categorical or kind(self.columns(factor)[0]) == "label"

    def numbers(self, product: Product) -> Floats:
        parts = [as_numbers(self.columns(factor)[i], factor.code) for factor, i in product]
        with np.errstate(over="ignore", invalid="ignore"):
            column = reduce(np.multiply, parts)
        # Zero times infinity must be refused, and not pass for a missing value.
        for part in parts if len(parts) > 1 else ():
            column[np.isinf(part) & np.isnan(column)] = np.inf
        return column

    def labels(self, interactions: Iterable[Interaction]) -> list[Labels]:
        interactions = list(interactions)
        wanted = {f._replace(categorical=True): None for factors in interactions for f in factors}
        for factor in wanted:
            if len(self.columns(factor)) > 1:
                raise InputError(f"{factor.code} gives several columns, and a label must be one.")
            if factor not in self._labels:
                self._labels[factor] = as_labels(self.columns(factor)[0], factor.code)
        found = [[self._labels[f._replace(categorical=True)] for f in fs] for fs in interactions]
        return [interact(parts) for parts in found]


class Design:
    """Which columns a model needs, and how each is made."""

    def __init__(self, formula: Formula, options: Options, values: Values) -> None:
        self.products: list[Product] = []
        self.interactions: list[Interaction] = []
        # Terms that are categorical only because their column holds text.
        self.unasked: list[Factor] = []
        self._numeric_names: list[str] = []
        self._label_names: list[str] = []
        for role, term in {
            "outcome": formula.outcome,
            "endogenous regressor": formula.treatment,
        }.items():
            self._add_single(term, role, values)
        parts: dict[Role, tuple[Term, ...]] = {
            "effect": formula.effects,
            "control": formula.controls,
            "instrument": formula.instruments,
        }
        terms = [
            core
            for role in parts
            for term in parts[role]
            for core in self._expand(term, role, values)
        ]
        weights = options.weights and self._add_single(options.weights, "weight", values)
        time, panel = (t and self._label(t.name, t.factors) for t in (options.time, options.panel))
        clusters = tuple(dict.fromkeys(self._label(t.name, t.factors) for t in options.clusters))
        names = tuple(self._numeric_names), tuple(self._label_names)
        self.outline = Outline(
            *names, tuple(terms), formula.intercept, options, weights, clusters, time, panel
        )

    def _numeric(self, name: str, product: Product) -> int:
        self.products.append(product)
        self._numeric_names.append(name)
        return len(self.products) - 1

    def _label(self, name: str, factors: Iterable[Factor]) -> int:
        interaction = tuple(factor._replace(categorical=True) for factor in factors)
        if interaction not in self.interactions:
            self.interactions.append(interaction)
            self._label_names.append("^".join(factor.code for factor in interaction) or name)
        return self.interactions.index(interaction)

    def _add_single(self, term: Term, role: str, values: Values) -> int:
        if any(f.categorical or len(values.columns(f)) > 1 for f in term.factors):
            raise InputError(
                f"'{term.name}' gives several columns, and there must be exactly one {role}. Use "
                "one numeric column, such as I(column == value)."
            )
        return self._numeric(term.name, tuple((factor, 0) for factor in term.factors))

    def _expand(self, term: Term, role: Role, values: Values) -> Iterable[CoreTerm]:
        categorical = [factor for factor in term.factors if values.is_categorical(factor)]
        self.unasked += [f for f in categorical if not f.categorical and f not in self.unasked]
        label = self._label(term.name, categorical) if categorical else None
        numeric = [factor for factor in term.factors if factor not in categorical]
        choices = [[(f, i) for i in range(len(values.columns(f)))] for f in numeric]
        products = list(itertools.product(*choices))
        for index, product in enumerate(products, start=1):
            name = term.name if len(products) == 1 else f"{term.name}[{index}]"
            yield CoreTerm(name, role, label, self._numeric(name, product) if product else None)

    def notes_on_labels(self, levels: Sequence[Any], unasked: Sequence[Any]) -> list[str]:
        checked = [
            check_unasked(f.code, found) for f, found in zip(self.unasked, unasked, strict=True)
        ]
        notes = [note for note in checked if note]
        for name, found in zip(self.outline.labels, levels, strict=True):
            if found.dtype.kind not in "biufmM" and found.nlevels == 1 and found.isin([""]).any():
                notes.append(
                    f"'{name}' has an empty label, which counts as a level and not as missing."
                )
        return notes
