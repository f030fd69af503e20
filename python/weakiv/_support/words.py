"""Pieces of sentences."""

from collections.abc import Iterable, Sequence


def count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(names: Sequence[str], most: int = 4) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def quoted(names: Sequence[str], most: int = 4) -> str:
    return listed([f"'{name}'" for name in names], most)


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest of `known`, or nothing."""
    import difflib

    by_lower = {str(option).lower(): option for option in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""
