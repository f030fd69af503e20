"""Confidence sets, and the search for their ends.

The core puts beta on a half circle of angles, whose two ends are infinite beta.
"""

import math
from collections.abc import Callable, Iterable

END = math.pi / 2
Intervals = list[tuple[float, float]]


def pieces(ends: list[float], unbounded: bool) -> Intervals:
    """From the finite ends, in order."""
    ends = [-math.inf, *ends, math.inf] if unbounded else ends
    return list(zip(ends[::2], ends[1::2], strict=True))


def wrapped(angles: Iterable[float]) -> list[float]:
    return sorted({-END, END, *(a if abs(a) < END else (a + END) % math.pi - END for a in angles)})


def root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy import optimize

    return float(optimize.brentq(function, low, high, xtol=1e-16, maxiter=500))


def dips(function: Callable[[float], float], probes: list[float]) -> list[float]:
    """Where `function` comes nearest to zero, or crosses it twice, between probes of one sign."""
    from scipy import optimize

    found = []
    for a, b, c in zip([probes[-2] - math.pi, *probes], probes, probes[1:], strict=False):
        side = math.copysign(1, function(b))
        if side * function(b) < min(side * function(a), side * function(c)):
            # Centred, since the search's tolerance is relative.
            dip = optimize.minimize_scalar(
                lambda t, side=side, b=b: side * function(b + t),
                bounds=(a - b, c - b),
                options={"xatol": 1e-4 * (c - a)},
            )
            found.append(b + float(dip.x))
    return found


def format_set(intervals: Intervals, fewest_digits: int = 4) -> str:
    def piece(low: float, high: float) -> str:
        left, right = "(" if math.isinf(low) else "[", ")" if math.isinf(high) else "]"
        # A narrow piece needs more digits to show its width.
        enough = (d for d in range(fewest_digits, 12) if high - low >= abs(low) * 10 ** (2 - d))
        digits = next(enough, 12)
        return f"{left}{low:.{digits}g}, {high:.{digits}g}{right}"

    return " and ".join(piece(*interval) for interval in intervals) or "empty"
