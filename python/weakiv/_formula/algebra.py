"""Expanding one part of a formula into its terms, by formulaic's rules."""

import itertools
import math
import re
from functools import reduce
from typing import NamedTuple

from .._core import InputError
from .text import masked, split

_MOST_TERMS = 20_000
# formulaic's time grows faster than the square of the terms, so more are expanded here.
_MOST_AT_ONCE = 50
# Such as z.groupby(firm).diff(), which formulaic reads only in braces.
_CHAIN = re.compile(r"(?<![\w.])[\w.]+(\(_*\)|\[_*\])(\.\w+(\(_*\)|\[_*\])*)+")


class Piece(NamedTuple):
    """A factor as formulaic reads it."""

    code: str
    method: str
    """One of "lookup", "python" and "literal"."""


Pieces = tuple[Piece, ...]
_Terms = dict[frozenset[Piece], Pieces]
CONSTANT: Pieces = (Piece("1", "literal"),)


def _check_powers(text: str, typed: str) -> None:
    shape = masked(text)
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
    for power in re.finditer(r"\*\*", masked(text)):
        text = f"{text[: power.start()]}^ {text[power.end() :]}"
    text = text.strip()
    if len(parts := split(text, "+-")) > 1:
        return sum(map(_size, parts))
    if len(parts := split(text, "*")) > 1:
        return math.prod(1 + _size(part) for part in parts) - 1
    if len(parts := split(text, ":")) > 1:
        return math.prod(map(_size, parts))
    if len(parts := split(text, "/")) > 1:
        return sum(map(_size, parts))
    if len(parts := split(text, "^")) == 2 and parts[1].isdecimal():
        return sum(
            math.comb(int(min(_size(parts[0]), 1e9)), r) for r in range(1, int(parts[1]) + 1)
        )
    return _size(text[1:-1]) if re.fullmatch(r"\(_*\)", masked(text)) else 1.0


def _read(text: str, typed: str) -> list[Pieces]:
    import formulaic

    braced = text
    for chain in reversed(list(_CHAIN.finditer(masked(text)))):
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
        elif re.search(r"[*/]\s*\(?\d|(?<![\w.])[\d.]+\s*[*/]", typed):
            remedy = f"Wrap arithmetic in I(), as in I(2 * a). {remedy}"
        raise InputError(f"Cannot read {typed!r}: {reason} {remedy}") from None


def _crossed(left: _Terms, right: _Terms) -> _Terms:
    terms: _Terms = {}
    for (a, first), (b, second) in itertools.product(left.items(), right.items()):
        if a | b not in terms:
            terms[a | b] = tuple(dict.fromkeys(first + second))
    return terms


def _product(text: str) -> _Terms:
    """The terms of a text with no sign outside its brackets."""
    shape = masked(text).replace("**", "^ ")
    if text.isidentifier():
        return {frozenset([Piece(text, "lookup")]): (Piece(text, "lookup"),)}
    if _size(text) <= _MOST_AT_ONCE or "/" in shape or "%" in shape:
        return {frozenset(term): term for term in _read(f"0 + {text}", text)}
    if len(parts := split(text, "*", shape)) > 1:
        terms = _product(parts[0])
        for own in map(_product, parts[1:]):
            for key, term in [*own.items(), *_crossed(terms, own).items()]:
                terms.setdefault(key, term)
        return terms
    if len(parts := split(text, ":")) > 1:
        return reduce(_crossed, map(_product, parts))
    inside = _sum(text[1 : shape.index(")")], {})
    return reduce(_crossed, [inside] * (int(text[-1]) if "^" in shape else 1))


def _sum(text: str, terms: _Terms) -> _Terms:
    """`terms`, with those that `text` adds and without those that it removes."""
    for summand in split(text, "+"):
        for i, part in enumerate(split(summand, "-")):
            if part in ("0", "1"):
                found, added = {frozenset(CONSTANT): CONSTANT}, (part == "1") == (i == 0)
            else:
                found, added = _product(part) if part else {}, i == 0
            for key, term in found.items():
                if added:
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
    return terms


def expand(text: str, typed: str) -> list[Pieces]:
    """The terms in order, among them `CONSTANT` unless it was removed. Errors quote `typed`."""
    _check_powers(text, typed)
    try:
        size = _size(text)
    except RecursionError:
        size = math.inf
    if size > _MOST_TERMS:
        raise InputError(
            f"'{typed[:40]}...' gives more than {_MOST_TERMS:,} terms, which is the limit. Use "
            "fewer, or write dummies as one categorical, C(column)."
        )
    if size <= _MOST_AT_ONCE:
        return _read(text, typed)
    return list(_sum(text, {frozenset(CONSTANT): CONSTANT}).values())
