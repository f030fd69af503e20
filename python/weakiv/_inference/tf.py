"""Lee, McCrary, Moreira and Porter's tF interval, for one instrument: see docs/sets.md."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._core import InputError
from .._support import checks
from .._support.types import Floats
from .estimate import two_sided_quantile
from .intervals import Intervals, format_set
from .power import one_cluster_dominates
from .statistics import Statistics

# By alpha, the F from which the critical value is constant.
_PLATEAU = {0.05: 104.7, 0.01: 252.34}
_FIRST_STEP, _POINTS = 1e-3, 200
# With fewer independent terms, the interval covers too rarely.
_FEW_TERMS = 30


@dataclass(frozen=True)
class TF:
    """The 2SLS interval, widened by as much as the first-stage F calls for."""

    critical_value: float
    """For the t-ratio."""
    se: float
    """The 2SLS standard error, times the critical value over the normal one."""
    intervals: Intervals
    alpha: float
    notes: list[str]

    def __repr__(self) -> str:
        return (
            f"tF critical value {self.critical_value:.4g}, adjusted standard error {self.se:.4g}\n"
            f"{100 * (1 - self.alpha):g}% confidence set: "
            + "\n".join([format_set(self.intervals), *self.notes])
        )


def _near_threshold(f: Floats, q: float) -> Floats:
    return np.sqrt(q**3 / (f - q) - 3 * q + q**2 / 2 - q**3 / 6)


@cache
def _curve(alpha: float) -> tuple[Floats, Floats]:
    """Values of F in order, and their critical values."""
    from scipy import special

    def successors(r: Floats, c: Floats) -> tuple[Floats, Floats]:
        f = r * r / (c - r)
        d = special.ndtri(1 - alpha + special.ndtr(-r - f))
        return f + d, d * (f + d) / f

    q = two_sided_quantile(alpha, None) ** 2
    first = np.array([q + _FIRST_STEP])
    second = successors(np.sqrt(first), _near_threshold(first, q))[0] ** 2
    start = np.linspace(first[0], second[0], _POINTS, endpoint=False)
    r, c, found = np.sqrt(start), _near_threshold(start, q), []
    while len(r):
        found.append((r * r, c))
        r, c = successors(r[r < c], c[r < c])
    f, c = np.concatenate(found, axis=1)
    return np.sort(f), c[np.argsort(f)]


def critical_value(f: float, alpha: float) -> float:
    z = two_sided_quantile(alpha, None)
    if f <= z * z:
        return math.inf
    if f < z * z + _FIRST_STEP:
        return float(_near_threshold(np.array(f), z * z))
    return max(float(np.interp(min(f, _PLATEAU[alpha]), *_curve(alpha))), z)


def tf(fit: Statistics, alpha: float) -> TF:
    checks.require_one("tf()", fit.outline.regressors, "Use anderson_rubin(regressor=...).")
    if fit.core.k != 1:
        raise InputError(
            f"tf() needs one instrument, but this model has {fit.core.k:,}. Use anderson_rubin()."
        )
    if (alpha := checks.number("alpha", alpha, 0, 1)) not in _PLATEAU:
        raise InputError(
            f"tF is defined for alpha=0.05 and alpha=0.01, not {alpha:g}. For another level, use "
            "anderson_rubin()."
        )
    f, (estimate,) = fit.core.statistic("2sls"), fit.estimates["2sls"]
    if math.isnan(f) or (fit.is_identified and math.isnan(estimate.se)):
        raise InputError(f"tf() needs a variance that is negative here. {fit.definite_remedy}")
    z, c = two_sided_quantile(alpha, None), critical_value(f, alpha)
    if math.isinf(c):
        note = f"With an F of at most {z * z:.2f}, the interval is the whole line."
        return TF(c, c, [(-c, c)], alpha, [note])
    (terms, named), notes = fit.independent_terms(), []
    if terms < _FEW_TERMS or one_cluster_dominates(fit):
        cause = named if terms < _FEW_TERMS else "one dominant cluster"
        notes.append(f"With {cause}, tF may cover too rarely. Use anderson_rubin().")
    half = c * estimate.se
    return TF(c, half / z, [(estimate.coef - half, estimate.coef + half)], alpha, notes)
