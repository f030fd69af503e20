"""From a formula and a table to the core's model."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from .._core import InputError
from .._formula.terms import Factor, Formula, Term
from .._support import memory
from .._support.words import quoted
from .columns import kind
from .label_checks import check_effect, check_unasked
from .options import Options
from .outline import CoreTerm, Outline, Role
from .values import Interaction, Product, Values, is_among

# The time and memory of a fit grow with their square.
MOST_REGRESSORS = 20


class Design:
    """Which columns a model needs, and how each is made."""

    def __init__(self, formula: Formula, options: Options, values: Values) -> None:
        self.products: list[Product] = []
        self.interactions: list[Interaction] = []
        self.guessed: dict[Factor, bool] = {}
        """Whether each factor without C() is a label, as the type of its column says."""
        self.remarks, self._references = values.remarks, values.code.references
        self._numeric_names: list[str] = []
        self._label_names: list[str] = []
        self._add_single(formula.outcome, "outcome", values)
        if len(formula.regressors) > MOST_REGRESSORS:
            raise InputError(
                f"There are {len(formula.regressors):,} endogenous regressors, and the limit is "
                f"{MOST_REGRESSORS}. Use fewer."
            )
        for regressor in formula.regressors:
            self._add_single(regressor, "endogenous regressor", values)
        parts: dict[Role, tuple[Term, ...]] = {
            "effect": formula.effects,
            "control": formula.controls,
            "instrument": formula.instruments,
        }
        self._check_length(len(formula.controls) + len(formula.instruments))
        terms = [
            core
            for role in parts
            for term in parts[role]
            for core in self._expand(term, role, values)
        ]
        self._check_length(len(self.products) - 1 - len(formula.regressors))
        for regressor in formula.regressors:
            self._find_regressor(regressor, parts, values)
        weights = options.weights and self._add_single(options.weights, "weight", values)
        covariates = tuple(self._add_single(t, "covariate", values) for t in formula.covariates)
        time, panel = self._clock(options, values)
        clusters = tuple(dict.fromkeys(self._label(t.name, t.factors) for t in options.clusters))
        names = tuple(self._numeric_names), tuple(self._label_names)
        self.outline = Outline(
            *names,
            tuple(terms),
            formula.intercept,
            options,
            weights,
            clusters,
            time,
            panel,
            covariates,
            len(formula.regressors),
        )

    @staticmethod
    def _check_length(columns: int) -> None:
        what, remedy = (
            f"{columns:,} instruments and controls",
            "Use fewer, or write dummies as C(column).",
        )
        memory.require(14 * columns**2, what, remedy)

    def _find_regressor(
        self, regressor: Term, parts: dict[Role, tuple[Term, ...]], values: Values
    ) -> None:
        """Warns of each exogenous term that is made from the endogenous regressor."""
        columns, hiding = values.code.unlagged(regressor.factors), []
        for term in (term for terms in parts.values() for term in terms):
            same_columns = columns and columns <= values.code.unlagged(term.factors)
            # A regressor that is itself a lag is known only by its text.
            same_text = all(
                any(
                    f == o or (not f.lookup and f.code in o.code and "lag(" + f.code not in o.code)
                    for o in term.factors
                )
                for f in regressor.factors
            )
            if same_columns or same_text:
                hiding.append(term)
        if hiding:
            remedy = " Such a control belongs among the endogenous regressors, with an instrument."
            self.remarks.warn(
                f"The endogenous '{regressor.name}' is also in "
                f"{quoted([term.name for term in hiding])}, which is taken as "
                "exogenous. If it is not, no estimate or test here is valid."
                + remedy
                * any(term in parts["control"] for term in hiding)
            )

    def _clock(self, options: Options, values: Values) -> list[int | None]:
        """The labels of time and panel, which the core needs only for a HAC covariance."""
        terms = options.time, options.panel
        if options.lags is not None:
            return [term and self._label(term.name, term.factors) for term in terms]
        for term in filter(None, terms):
            values.table.require(term.name)
        if any(terms) and not values.calendar.used:
            self.remarks.note(
                "time and panel change nothing here, with no lag() or diff() in the formula. Pass "
                "lags= for a HAC covariance."
            )
        return [None, None]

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
            remedy = "Use one numeric column, such as I(column == value)."
            if role == "endogenous regressor":
                remedy = "Write out each as a term of its own, such as I(column == value)."
            raise InputError(
                f"'{term.name}' gives several columns, and each {role} must be one. {remedy}"
            )
        return self._numeric(term.name, tuple((factor, 0) for factor in term.factors))

    def _expand(self, term: Term, role: Role, values: Values) -> Iterable[CoreTerm]:
        factors = [
            f
            for f in term.factors
            if not (f.reference and f.reference.one_is_free and len(self._references[f]) == 1)
        ]
        self.guessed |= {
            f: values.is_categorical(f) for f in factors if not (f.categorical or f.reference)
        }
        categorical = [f for f in factors if f.categorical or self.guessed.get(f)]
        numeric = [factor for factor in factors if factor not in categorical]
        if role == "effect" and all(kind(values.columns(f)[0]) == "date" for f in numeric):
            categorical, numeric = factors, []
        elif role == "effect":
            role = "control"
            self.remarks.note(
                f"'{term.name}' is taken as a slope for each level, among the controls. For an "
                "effect for each pair of values, join them with ^."
            )
        label = self._label(term.name, categorical) if categorical else None
        choices = [[(f, i) for i in range(len(values.columns(f)))] for f in numeric]
        self._check_length(count := math.prod(map(len, choices)))
        for index, product in enumerate(itertools.product(*choices), start=1):
            name = term.name if count == 1 else f"{term.name}[{index}]"
            column = self._numeric(name, product) if product else None
            yield CoreTerm(name, role, label, column, any(f.reference for f in factors))

    @property
    def inspected(self) -> list[Interaction]:
        """Those whose levels `inspect` needs: the model's labels, and then some single factors."""
        unasked = [factor for factor, is_label in self.guessed.items() if is_label]
        return self.interactions + [(factor,) for factor in (*unasked, *self._references)]

    def inspect(self, levels: Sequence[Any]) -> None:
        """Remarks on labels that may not be what the user meant."""
        own = len(self.interactions)
        for (factor,), found in zip(self.inspected[own:], levels[own:], strict=True):
            if not factor.reference:
                self.remarks.note(*filter(None, [check_unasked(factor.code, found)]))
            for level in self._references.get(factor, ()):
                if not is_among(found, [level]).any():
                    self.remarks.warn(
                        f"The reference {level!r} is not a level of '{factor.code}', so it leaves "
                        f"nothing out. Its levels are such as {found[:3].tolist()}."
                    )
        effects = {term.label for term in self.outline.terms if term.role == "effect"}
        for label, (name, found) in enumerate(zip(self.outline.labels, levels, strict=False)):
            if label in effects:
                self.remarks.note(*filter(None, [check_effect(name, found)]))
            if found.dtype.kind not in "biufmM" and found.nlevels == 1 and found.isin([""]).any():
                self.remarks.note(
                    f"'{name}' has an empty label, which counts as a level and not as missing."
                )
