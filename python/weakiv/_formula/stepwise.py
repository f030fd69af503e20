"""From a formula with several outcomes or stepwise terms to one formula for each model."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from .._core import InputError
from .text import masked, split

_QUOTED = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`[^`]*`""")
_CALL = re.compile(r"(?<![\w.])(c?)sw(0?)\s*\(")
# It stands for the step with no term, until its + is removed.
_NOTHING = "\0"


class Step(NamedTuple):
    start: int
    end: int
    choices: list[str]


def _unquoted(text: str) -> str:
    return _QUOTED.sub(lambda found: "_" * len(found[0]), text)


def _step(text: str, shape: str, call: re.Match[str]) -> Step:
    depths = itertools.accumulate({"(": 1, ")": -1}.get(c, 0) for c in shape[call.end() - 1 :])
    end = call.end() + next(i for i, depth in enumerate(depths) if depth == 0)
    typed, terms = text[call.start() : end], split(text[call.end() : end - 1], ",")
    if not all(terms) or _CALL.search(shape, call.end(), end):
        raise InputError(f"{typed} must list terms, with commas between them, as in sw(a, b + c).")
    if call[1]:
        terms = list(itertools.accumulate(terms, "{} + {}".format))
    before, after = shape[: call.start()].rstrip()[-1:], shape[end:].lstrip()[:1]
    if before in "+|~[" and after in "+-|~]":
        return Step(call.start(), end, [_NOTHING] * bool(call[2]) + terms)
    if call[2]:
        raise InputError(f"{typed} starts with no term, so it must stand between + signs.")
    return Step(call.start(), end, [f"({t})" if "+" in masked(t) else t for t in terms])


def steps(text: str) -> list[Step]:
    masked(text)
    shape = _unquoted(text)
    return [_step(text, shape, call) for call in _CALL.finditer(shape)]


def _choices(text: str) -> Iterator[str]:
    found = steps(text)
    for chosen in itertools.product(*(step.choices for step in found)):
        own = text
        for step, choice in reversed(list(zip(found, chosen, strict=True))):
            own = own[: step.start] + choice + own[step.end :]
        own = re.sub(rf"{_NOTHING}\s*\+\s*", "", re.sub(rf"\s*\+\s*{_NOTHING}", "", own))
        yield re.sub(rf"\s*\|\s*{_NOTHING}(?=\s*(\||$))", "", own).replace(_NOTHING, "1")


def _sides(text: str) -> tuple[list[str], str]:
    """The outcomes, and all that follows them."""
    left, tilde, _ = masked(text).partition("~")
    if not tilde:
        return [text], ""
    outcomes, rest = text[: len(left.rstrip())].strip(), text[len(left.rstrip()) :]
    is_bracketed = re.fullmatch(r"\(_*\)", masked(outcomes))
    return split(outcomes[1:-1] if is_bracketed else outcomes, "+"), rest


def model_count(text: str) -> int:
    def count(part: str) -> int:
        return math.prod(len(step.choices) for step in steps(part))

    outcomes, rest = _sides(text)
    return sum(map(count, outcomes)) * count(rest)


def is_one_model(text: str) -> bool:
    return model_count(text) == 1 and not steps(text)


def models(text: str) -> list[str]:
    """Outcomes vary fastest, and then the last stepwise term."""
    if is_one_model(text):
        return [text]
    written, rest = _sides(text)
    outcomes = [y for part in written for own in _choices(part) for y in split(own, "+")]
    return [outcome + own for own in _choices(rest) for outcome in outcomes]
