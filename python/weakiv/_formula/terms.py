"""The parts of a parsed formula."""

from typing import NamedTuple


class Factor(NamedTuple):
    """A column, or a Python expression in columns."""

    code: str
    lookup: bool = True
    categorical: bool = False


class Term(NamedTuple):
    name: str
    factors: tuple[Factor, ...]


class Formula(NamedTuple):
    outcome: Term
    treatment: Term
    controls: tuple[Term, ...]
    effects: tuple[Term, ...]
    instruments: tuple[Term, ...]
    intercept: bool


def column_term(name: str, categorical: bool = False) -> Term:
    return Term(name, (Factor(name, categorical=categorical),))
