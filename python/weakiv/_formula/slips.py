"""Arithmetic that the formula language reads as something else, so that a term vanishes."""

import re
from collections import Counter
from collections.abc import Iterator

from .algebra import CONSTANT, Piece, expand
from .terms import Slip
from .text import masked, spelled, split


def _terms(text: str) -> set[frozenset[Piece]]:
    if text.isidentifier():
        return {frozenset([Piece(text, "lookup")])}
    return {frozenset(term) for term in expand(f"0 + {text}", text)}


def _removals(text: str, nested: bool) -> Iterator[Slip]:
    signs = ["+", *(char for char in masked(text) if char in "+-")]
    present: set[frozenset[Piece]] = set()
    previous = ""
    for sign, part in zip(signs, split(text, "+-"), strict=True):
        if not part or (part in "01" and sign == "-" and not nested):
            continue
        terms = {frozenset(CONSTANT)} if part in "01" else _terms(part)
        if sign == "+":
            present, previous = present | terms, part
        elif present & terms:
            present -= terms
        else:
            previous = f"{previous} - {part}" if previous else f"-{part}"
            remedy = f"To subtract it, write I({previous.replace(':', '*')})."
            yield Slip(
                f"In {text!r}, the minus removes '{part}' from the list of terms, so '{part}' has "
                f"no effect there. {'Check its spelling.' if 'C(' in previous else remedy}"
            )


def _repeats(text: str, parts: list[str]) -> Iterator[Slip]:
    counts = Counter(p for part in parts for p in sorted(frozenset().union(*_terms(part))))
    for (code, method), times in counts.items():
        if times > 1 and method != "literal" and not code.startswith(("C(", "i(")):
            name = spelled(code) if method == "lookup" else code
            yield Slip(
                f"In {text!r}, '{code}' is interacted with itself, which leaves it as it is. For "
                f"its power, write I({name}**{times}).",
                (code,) if method == "lookup" else (),
            )


def _nesting(text: str, parts: list[str]) -> Iterator[Slip]:
    terms = [_terms(part) for part in parts]
    pieces = [piece for found in terms for term in found for piece in term]
    if not any(piece.code.startswith(("C(", "i(")) for piece in pieces):
        yield Slip(
            f"In {text!r}, the slash nests terms and does not divide: a/b is a + a:b. For the "
            f"ratio, write I({text}).",
            tuple(code for code, method in pieces if method == "lookup"),
        )


def slips(text: str, nested: bool = False) -> Iterator[Slip]:
    """Of one part of a formula, which `expand` has read."""
    if not re.search(r"[-*:/]", text):
        return
    shape = masked(text)
    if re.fullmatch(r"\(_*\)((\*\*|\^|\s)+\d)?", shape):
        yield from slips(text[1 : shape.index(")")].strip(), nested=True)
        return
    # A power is one factor of a product.
    shape = shape.replace("**", "^^")
    if len(parts := split(text, "+-", shape)) > 1:
        yield from _removals(text, nested) if "-" in shape else ()
    elif len(parts := split(text, "/", shape)) > 1:
        yield from _nesting(text, parts)
    elif len(parts := split(text, "*:", shape)) > 1:
        yield from _repeats(text, parts)
    else:
        return
    for part in parts:
        yield from slips(part, nested)
