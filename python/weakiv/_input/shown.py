"""Which controls `show_controls` names, and how their coefficients are spelled."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.terms import Factor, Formula, Term
from .._formula.text import split
from .._support.words import quoted, suggestion

CONSTANT = "Intercept"
Shown = bool | tuple[str, ...]


def read_shown(value: Any) -> Shown:
    if value is None or isinstance(value, (bool, np.bool_)):
        return bool(value)
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"show_controls must be True, False or a list of the controls' names, not {value!r}."
        )
    return tuple(names)


def _squeezed(name: str) -> str:
    return "".join(name.replace("`", "").split())


def _is_named(term: Term, name: str) -> bool:
    """A categorical also answers to its column."""
    columns = {factor.code for factor in term.factors}
    is_column = columns == {name} and all(factor.lookup for factor in term.factors)
    return is_column or _squeezed(name) == _squeezed(term.name)


def is_shown(term: Term, shown: Shown) -> bool:
    return shown if isinstance(shown, bool) else any(_is_named(term, name) for name in shown)


def check_shown(shown: Shown, formulas: Sequence[Formula]) -> None:
    """Each name must be a control of some model."""
    terms = [term for formula in formulas for term in formula.controls]
    constant = [CONSTANT] if any(f.intercept and not f.has_effects for f in formulas) else []
    for name in () if isinstance(shown, bool) else shown:
        if name not in constant and not any(_is_named(term, name) for term in terms):
            known = list(dict.fromkeys(constant + [term.name for term in terms]))
            raise InputError(
                f"show_controls names '{name}', which is not a control."
                + (suggestion(name, known) or f" Choose among: {quoted(known, 8) or 'none'}.")
            )


def pattern(name: str, factors: Sequence[Factor], categorical: Sequence[Factor]) -> str:
    """pyfixest's name for a level of the column `name`, with a slot for each categorical's.

    A slot takes a level and its mark, which is "T." if the level is a contrast with a base.
    """

    def literal(text: str) -> str:
        return text.replace("{", "{{").replace("}", "}}")

    factors = [factor for factor in factors if not factor.reference]
    try:
        pieces = split(name, ":")
    except InputError:
        pieces = []
    slot = "[{{{0}[1]}}{{{0}[0]}}]"
    if any(piece.startswith("i(") for piece in pieces):
        pieces, slot = [], "::{{{0}[0]}}"
    if len(pieces) != len(factors):
        pieces = [factor.code for factor in factors]
    return ":".join(
        literal(piece) + (slot.format(categorical.index(f)) if f in categorical else "")
        for piece, f in zip(pieces, factors, strict=True)
    )
