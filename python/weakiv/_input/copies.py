"""An instrument that is its regressor, rounded. The first stage is then huge, and 2SLS is OLS."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support.types import Floats
from .._support.words import quoted
from .outline import Outline
from .remarks import Remarks

# The rows are looked at only if the instruments explain this much of a regressor.
_SUSPECT_R2 = 0.8
# What single precision leaves. One noncomplier in a billion rows would leave more.
_ROUNDING_R2 = 1 - 1e-11
# With fewer values, a rounded treatment may be an assignment that was nearly kept to.
_FEWEST_VALUES = 5
_SCREENED_ROWS = 64


class Likeness(NamedTuple):
    """Of one column to another, in the rows seen so far."""

    roundings: frozenset[str]
    """Those that turn the one into the other."""
    values: frozenset[float]
    """A few of the rounded values."""


# By the numeric column that is rounded, and the one that it gives.
Likenesses = dict[tuple[int, int], Likeness]


def _steps(exact: Floats) -> Iterator[tuple[str, Any]]:
    """The grids that numbers are rounded to."""
    for decimals in range(-6, 13):
        for parts in (1, 2, 4):
            yield f"{decimals} decimals in {parts} parts", 10.0**-decimals / parts
    size = np.maximum(np.abs(exact), 1e-290)
    for digits in range(1, 13):
        yield f"{digits} digits", 10.0 ** (np.floor(np.log10(size)) + 1 - digits)
    for bits in (11, 24):
        yield f"{bits} bits", 2.0 ** (np.floor(np.log2(size)) + 1 - bits)


def _roundings(exact: Floats, rounded: Floats) -> frozenset[str]:
    def is_on(step: Any) -> bool:
        # The rounded values may then have been stored in single precision.
        is_round = np.isclose(rounded, np.round(rounded / step) * step, rtol=2**-23, atol=0)
        return bool((is_round & (np.abs(rounded - exact) < (1 - 1e-6) * step)).all())

    if (np.sign(exact) * np.sign(rounded) < 0).any():
        return frozenset()
    return frozenset(name for name, step in _steps(exact) if is_on(step))


def _suspect_pairs(shares: Sequence[float], outline: Outline) -> list[tuple[int, int]]:
    """Each regressor with each numeric instrument, both ways, if the first stage is suspect."""
    regressors = [j for j, share in enumerate(shares, start=1) if share > _SUSPECT_R2]
    plain = [t.numeric for t in outline.terms if t.role == "instrument" and t.label is None]
    pairs = [(x, z) for x in regressors for z in plain if z is not None]
    return pairs + [(z, x) for x, z in pairs]


def likenesses(pairs: list[tuple[int, int]], numeric: Sequence[Floats]) -> Likenesses:
    found = {}
    for x, z in pairs:
        for rows in (_SCREENED_ROWS, None):
            both = np.array([numeric[x][:rows], numeric[z][:rows]], float)
            exact, rounded = both[:, np.isfinite(both).all(axis=0)]
            if not (roundings := _roundings(exact, rounded)):
                break
        found[x, z] = Likeness(roundings, frozenset(np.unique(rounded)[:_FEWEST_VALUES]))
    return found


def merged(parts: list[Likenesses]) -> Likenesses:
    return {
        pair: Likeness(
            frozenset.intersection(*(part[pair].roundings for part in parts)),
            frozenset().union(*(part[pair].values for part in parts)),
        )
        for pair in parts[0]
    }


def check_copies(
    shares: Sequence[float],
    outline: Outline,
    compare: Callable[[list[tuple[int, int]]], Likenesses],
    remarks: Remarks,
) -> None:
    """`shares` holds each regressor's partial R squared. `compare` looks at the rows."""
    if max(shares) <= _SUSPECT_R2:
        return
    pairs = _suspect_pairs(shares, outline)
    found = compare(pairs) if pairs else {}
    copies = [
        pair for pair, (ways, values) in found.items() if ways and len(values) >= _FEWEST_VALUES
    ]
    for exact, rounded in copies:
        if exact < rounded or (rounded, exact) not in copies:
            remarks.warn(
                f"'{outline.numeric[rounded]}' is a rounded copy of '{outline.numeric[exact]}', so "
                "2SLS is OLS, and the strong first stage shows nothing. Check how the instrument "
                "was built."
            )
    for j, share in enumerate(shares, start=1):
        if share > _ROUNDING_R2 and not any(j in pair for pair in copies):
            remarks.warn(
                f"'{outline.numeric[j]}' is linear in {quoted(outline.names('instrument'))} and "
                "the controls but for rounding, so 2SLS is OLS, and the strong first stage shows "
                "nothing. Check how the instruments were built."
            )
