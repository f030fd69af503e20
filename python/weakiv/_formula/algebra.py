"""Expanding one part of a formula into its terms, by formulaic's rules."""

import math
import re
from typing import NamedTuple

from .._core import InputError
from .text import outline, split

_MOST_TERMS = 20_000
# formulaic's time grows faster than the square of a sum's length, so longer ones go in pieces.
_MOST_AT_ONCE = 50
# Such as z.groupby(firm).diff(), which formulaic reads only in braces.
_CHAIN = re.compile(r"(?<![\w.])[\w.]+(\(_*\)|\[_*\])(\.\w+(\(_*\)|\[_*\])*)+")


class Piece(NamedTuple):
    """A factor as formulaic reads it."""

    code: str
    method: str
    """One of "lookup", "python" and "literal"."""


Pieces = tuple[Piece, ...]
CONSTANT: Pieces = (Piece("1", "literal"),)


def _check_powers(text: str, typed: str) -> None:
    shape = outline(text)
    for power in re.finditer(r"\*\*|\^", shape):
        group = re.search(r"(?<![\w.`\])}])\(_*\)\s*$", shape[: power.start()])
        small = re.match(r"\s*[1-6](?![\w.]|\s*(\*\*|\^))", shape[power.end() :])
        if not (group and "+" in text[group.start() : group.end()] and small):
            raise InputError(
                f"In {typed!r}, {power[0]} would cross terms and not take a power. Write I(a**2) "
                "for a square, and a:b for an interaction."
            )


def _size(text: str) -> float:
    """About how many terms `text` expands to."""
    for power in re.finditer(r"\*\*", outline(text)):
        text = f"{text[: power.start()]}^ {text[power.end() :]}"
    text = text.strip()
    if len(parts := split(text, "+-")) > 1:
        return sum(map(_size, parts))
    if len(parts := split(text, "*")) > 1:
        return math.prod(1 + _size(part) for part in parts) - 1
    if len(parts := split(text, ":")) > 1:
        return math.prod(map(_size, parts))
    if len(parts := split(text, "^")) == 2 and parts[1].isdecimal():
        return sum(
            math.comb(int(min(_size(parts[0]), 1e9)), r) for r in range(1, int(parts[1]) + 1)
        )
    return _size(text[1:-1]) if re.fullmatch(r"\(_*\)", outline(text)) else 1.0


def _read(text: str, typed: str) -> list[Pieces]:
    import formulaic

    braced = text
    for chain in reversed(list(_CHAIN.finditer(outline(text)))):
        start, end = chain.span()
        braced = f"{braced[:start]}{{{braced[start:end]}}}{braced[end:]}"
    try:
        parsed = formulaic.Formula(braced, _ordering="none")
        return [tuple(Piece(f.expr, f.eval_method.value) for f in term.factors) for term in parsed]
    except RecursionError:
        raise InputError(
            f"'{typed[:40]}...' is too long to read. Add it to the data as a column."
        ) from None
    except Exception as error:
        reason, remedy = (
            str(error).partition("\n")[0],
            "Put a name with spaces or signs in backticks.",
        )
        if re.search(r"[<>&]|[=!]=", text):
            remedy = f"Wrap a comparison in I(), as in I(a > 0). {remedy}"
        raise InputError(f"Cannot read {typed!r}: {reason} {remedy}") from None


def expand(text: str, typed: str) -> list[Pieces]:
    """The terms in order, among them `CONSTANT` unless it was removed. Errors quote `typed`."""
    _check_powers(text, typed)
    try:
        too_many = _size(text) > _MOST_TERMS
    except RecursionError:
        too_many = True
    if too_many:
        raise InputError(
            f"'{typed[:40]}...' gives more than {_MOST_TERMS:,} terms. Use fewer, or write dummies "
            "as one categorical, C(column)."
        )
    summands = split(text, "+")
    if len(summands) <= _MOST_AT_ONCE:
        return _read(text, typed)
    terms = {frozenset(CONSTANT): CONSTANT}
    for summand in summands:
        for i, part in enumerate(split(summand, "-")):
            if part in ("0", "1"):
                found, added = [CONSTANT], (part == "1") == (i == 0)
            elif part.isidentifier():
                found, added = [(Piece(part, "lookup"),)], i == 0
            else:
                found, added = _read(f"0 + {part}", part) if part else [], i == 0
            for term in found:
                if added:
                    terms.setdefault(frozenset(term), term)
                else:
                    terms.pop(frozenset(term), None)
    return list(terms.values())
