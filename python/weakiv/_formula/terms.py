"""The parts of a parsed formula."""

from typing import NamedTuple

from .text import spelled


class Reference(NamedTuple):
    """The levels that i() leaves out."""

    code: str
    """A Python expression for one level or several."""
    one_is_free: bool
    """Whether the constant makes up for any single level."""


class Factor(NamedTuple):
    """A column, or a Python expression in columns."""

    code: str
    lookup: bool = True
    categorical: bool = False
    reference: Reference | None = None
    """With it, the factor is zero in those levels of the column, and otherwise one."""
    base: str | None = None
    """A Python expression for the base level that C() names."""

    @property
    def plain(self) -> "Factor":
        """Its values, however they are then used."""
        return Factor(self.code, self.lookup)

    @property
    def spelling(self) -> str:
        return spelled(self.code) if self.lookup else self.code


class Term(NamedTuple):
    name: str
    factors: tuple[Factor, ...]
    is_slope: bool = False
    """Whether it is an effect's slope, written in brackets."""


class Slip(NamedTuple):
    """A warning that an operator did no arithmetic."""

    sentence: str
    numbers: tuple[str, ...] = ()
    """It applies only if these columns hold numbers."""


class Formula(NamedTuple):
    outcome: Term
    regressors: tuple[Term, ...]
    """The endogenous ones."""
    controls: tuple[Term, ...]
    effects: tuple[Term, ...]
    instruments: tuple[Term, ...]
    intercept: bool
    covariates: tuple[Term, ...] = ()
    """Those of a judge design, which only the diagnostics use."""
    slips: tuple[Slip, ...] = ()
    written: tuple[str, ...] = ()
    """The instruments that were typed, and are not the expansion of a product."""
    further: tuple[Term, ...] = ()
    """Outcomes that share the passes with the first."""

    @property
    def terms(self) -> tuple[Term, ...]:
        model = self.outcome, *self.regressors, *self.controls, *self.effects, *self.instruments
        return *model, *self.covariates, *self.further

    @property
    def has_effects(self) -> bool:
        return not all(term.is_slope for term in self.effects)

    @property
    def has_constant(self) -> bool:
        return self.intercept or self.has_effects


def column_term(name: str, categorical: bool = False) -> Term:
    return Term(name, (Factor(name, categorical=categorical),))
