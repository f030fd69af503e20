"""From a formula and a table to the core's model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.parser import not_a_slope
from .._formula.terms import Factor, Formula, Term
from .._support import memory
from .._support.words import quoted
from .columns import MISSING, kind, used_levels
from .options import Options
from .outline import CoreTerm, Outline, Role
from .regressors import Cells, categoricals, regressor_columns
from .shown import is_shown, pattern
from .values import Interaction, Product, Values


class Design:
    """Which columns a model needs, and how each is made."""

    def __init__(
        self, formula: Formula, options: Options, values: Values, cells: Cells | None = None
    ) -> None:
        self.products: list[Product] = []
        self.interactions: list[Interaction] = []
        self.guessed: dict[Factor, bool] = {}
        """Whether each factor without C() is a label, as the type of its column says."""
        self.dated: list[tuple[str, Factor]] = []
        """Each effect with dates or text where a number would give a slope, and that factor."""
        self.based: dict[int, Interaction] = {}
        """The labels whose base level decides a coefficient that is reported."""
        self.remarks, self._references = values.remarks, values.code.references
        self._numeric_names: list[str] = []
        self._label_names: list[str] = []
        self._shared: dict[Interaction, int] = {}
        self._shown = options.show_controls
        self._add_single(formula.outcome, "outcome", values)
        regressors = regressor_columns(formula, values, cells or {})
        for name, product in regressors:
            self._numeric(name, product)
        for outcome in formula.further:
            self._add_single(outcome, "outcome", values)
        variables = len(self.products)
        labelled = (categoricals(term, values) for term in formula.regressors)
        self.treatments = list(dict.fromkeys(filter(None, labelled)))
        """The categoricals of the endogenous terms, for which `cells` must be found."""
        parts: dict[Role, tuple[Term, ...]] = {
            "effect": formula.effects,
            "control": formula.controls,
            "instrument": formula.instruments,
        }
        self._check_length(len(formula.controls) + len(formula.instruments))
        terms, shown = list[CoreTerm](), list[int]()
        for role, term in ((part, own) for part in parts for own in parts[part]):
            first, is_control = len(terms), role == "control"
            terms += self._expand(term, role, values)
            shown += range(first, len(terms)) if is_control and is_shown(term, self._shown) else ()
        self._check_length(len(self.products) - variables)
        if not any(term.role == "instrument" and term.label is None for term in terms):
            self.based = {
                label: f for label, f in self.based.items() if label not in self._shared.values()
            }
        self.hidden: list[str] = []
        """The warnings that an exogenous term is made from a regressor."""
        for regressor in formula.regressors:
            self._find_regressor(regressor, parts, values)
        for sentence, numbers in formula.slips:
            known = [name for name in numbers if name in values.table.names]
            if all(kind(values.table[name]) == "number" for name in known):
                self.remarks.warn(sentence)
        weights = options.weights and self._add_single(options.weights, "weight", values)
        covariates = tuple(self._add_single(t, "covariate", values) for t in formula.covariates)
        places = options.conley[:2] if options.conley else ()
        coordinates = tuple(self._add_single(term, "coordinate", values) for term in places)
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
            len(regressors),
            coordinates=coordinates,
            outcomes=1 + len(formula.further),
            shown=tuple(shown) if self._shown else None,
        )

    @staticmethod
    def _check_length(columns: int) -> None:
        what, remedy = (
            f"{columns:,} instruments and controls",
            "Use fewer, or write dummies as C(column).",
        )
        memory.require(8 * columns**2, what, remedy)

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
            self.hidden.append(
                f"The endogenous '{regressor.name}' is also in "
                f"{quoted([term.name for term in hiding])}, which is taken as "
                "exogenous. If it is not, no estimate or test here is valid."
                + (remedy if any(term in parts["control"] for term in hiding) else "")
            )
            self.remarks.warn(self.hidden[-1])

    def _clock(self, options: Options, values: Values) -> list[int | None]:
        """The labels of time and panel, which the core needs only for a HAC covariance."""
        terms = options.time, options.panel
        if options.lags is not None:
            is_within = not (options.clusters or options.driscoll_kraay)
            if options.panel:
                values.table.require(options.panel.name)
            terms = terms if is_within else (options.time, None)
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

    def _label(self, name: str, factors: Iterable[Factor], is_own: bool = False) -> int:
        """Terms share a label, unless one needs its own order of levels."""
        interaction = tuple(factor._replace(categorical=True, base=None) for factor in factors)
        if is_own or interaction not in self._shared:
            self.interactions.append(interaction)
            self._label_names.append("^".join(factor.code for factor in interaction) or name)
        last = len(self.interactions) - 1
        return last if is_own else self._shared.setdefault(interaction, last)

    def _add_single(self, term: Term, role: str, values: Values) -> int:
        if any(f.categorical or len(values.columns(f)) > 1 for f in term.factors):
            raise InputError(
                f"'{term.name}' gives several columns, and each {role} must be one. Use one "
                "numeric column, such as I(column == value)."
            )
        return self._numeric(term.name, tuple((factor, 0) for factor in term.factors))

    def _expand(self, term: Term, role: Role, values: Values) -> Iterable[CoreTerm]:
        has_base = bool(self._shown) and role == "control"
        free = [f for f in term.factors if f.reference and f.reference.one_is_free]
        free = [f for f in free if len(self._references[f]) == 1 and not has_base]
        factors = [f for f in term.factors if f not in free]
        self.guessed |= {
            f: values.is_categorical(f) for f in factors if not (f.categorical or f.reference)
        }
        categorical = [f for f in factors if f.categorical or self.guessed.get(f)]
        numeric = [factor for factor in factors if factor not in categorical]
        if term.is_slope:
            role = "control"
            for factor in (factor for factor in categorical if not factor.categorical):
                raise not_a_slope(term.name.partition("[[")[0], factor.code)
        elif role == "effect" and all(kind(values.columns(f)[0]) == "date" for f in numeric):
            unmarked = [f for f in factors if not f.categorical]
            self.dated += [(term.name, factor) for factor in unmarked]
            categorical, numeric = factors, []
        elif role == "effect":
            role = "control"
            self.remarks.note(
                f"'{term.name}' is taken as a slope for each level, among the controls. For an "
                "effect for each pair of values, join them with ^."
            )
        label = self._label(term.name, categorical, has_base) if categorical else None
        if label is not None and (has_base or (role == "instrument" and numeric)):
            self.based.setdefault(label, tuple(categorical))
        self._check_length(values.width(numeric))
        for name, product in values.products(term.name, numeric):
            column = self._numeric(name, product) if product else None
            levels = pattern(name, factors, categorical) if has_base and categorical else ""
            has_reference = any(f.reference for f in factors)
            yield CoreTerm(name, role, label, column, has_reference, term.is_slope, levels)

    @property
    def factors(self) -> list[Factor]:
        """Every factor whose values the model reads."""
        labels = [factor for factors in self.interactions + self.treatments for factor in factors]
        return [part[0] for product in self.products for part in product] + labels

    def cells_in(self, values: Values) -> list[Any]:
        """The levels of `treatments` in the rows that the fit will keep."""
        gone = [np.isnan(values.numbers(product)) for product in self.products if product]
        labels = values.labels(self.treatments + self.interactions)
        gone += [codes == MISSING for codes, _ in labels]
        if (weights := self.outline.weights) is not None:
            gone.append(values.numbers(self.products[weights]) == 0)
        kept = ~np.logical_or.reduce(gone)
        treatments = labels[: len(self.treatments)]
        return [used_levels(found._replace(codes=found.codes[kept])) for found in treatments]
