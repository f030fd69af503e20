"""Splitting a formula outside its quotes and brackets."""

import keyword

from .._core import InputError

_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def masked(text: str) -> str:
    """`text` with all that lies within quotes or brackets blanked."""
    shown, waiting = [], list[str]()
    escaped = False
    for char in text:
        nested = bool(waiting)
        if escaped:
            escaped = False
        elif waiting and char == waiting[-1]:
            waiting.pop()
        elif waiting and waiting[-1] in "'\"`":
            escaped = char == "\\" and waiting[-1] != "`"
        elif char in "([{'\"`":
            waiting.append(_CLOSERS.get(char, char))
        elif char in ")]}":
            raise InputError(f"{text!r} has an unmatched {char!r}. Check its brackets.")
        shown.append("_" if nested and waiting else char)
    if waiting:
        raise InputError(
            f"{text!r} lacks a closing {waiting[-1]!r}. Check its brackets and quotes."
        )
    return "".join(shown)


def split(text: str, separators: str, shape: str | None = None) -> list[str]:
    """`shape` stands in for the masked text."""
    cuts = [i for i, char in enumerate(shape or masked(text)) if char in separators]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def spelled(name: str) -> str:
    """A column's name as a formula must have it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
