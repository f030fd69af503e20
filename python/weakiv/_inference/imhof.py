"""Lewis and Mertens's critical values: the worst chi-square whose cumulants are within bounds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core import Deflated
from .._support.types import Floats
from .critical import Patnaik, noisy

# Beyond this, a chi-square is as good as the normal, which is tried on its own.
_MOST_DF = 1e9
# The noncentral F is as good as its limit here, and SciPy's is not to be trusted much further.
_MOST_THRESHOLD = 1e5


def _largest(function: Callable[[Floats], Floats], lowest: float, corner: float) -> float:
    """Over degrees of freedom: each local maximum of a grid is refined."""
    grid = np.union1d(np.arange(math.log(lowest), math.log(_MOST_DF), 0.5), math.log(corner))
    values = function(np.exp(grid))
    best = values.max()
    for i in np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])):
        near = grid[i : i + 3]
        for _ in range(5 * (values[i + 1] > 0.9 * best)):
            finer = np.linspace(near[0], near[-1], 17)
            found = function(np.exp(finer))
            top, best = int(found.argmax()), max(best, found.max())
            near = finer[max(top - 1, 0) : top + 2]
    return float(best)


class Imhof(NamedTuple):
    """A bound on the limit of g_min. `norm`, `t2` and `t3` are those of docs/several-method.md."""

    k: int
    norm: float
    t2: float
    t3: float

    def _cumulants(self, threshold: float) -> tuple[float, float]:
        shift = self.k * threshold * self.norm
        return 2 * (self.t2 + 2 * shift), 8 * (self.t3 + 3 * shift * self.norm)

    def corner(self, threshold: float) -> float:
        """The degrees of freedom at which both cumulants reach their bounds."""
        second, third = self._cumulants(threshold)
        return 8 * second * (second / third) ** 2

    def _scale(self, df: Floats, threshold: float) -> Floats:
        second = self._cumulants(threshold)[0] * np.cbrt(np.minimum(df / self.corner(threshold), 1))
        return np.sqrt(second / (2 * df)) / self.k

    def _normal_scale(self, threshold: float) -> float:
        return math.sqrt(self._cumulants(threshold)[0]) / self.k

    def quantile(self, alpha: float, threshold: float) -> float:
        from scipy import special

        excess = _largest(
            lambda df: self._scale(df, threshold) * (special.chdtri(df, alpha) - df),
            max(1e-2 * alpha, 1e-300),
            self.corner(threshold),
        )
        normal = -float(special.ndtri(alpha)) * self._normal_scale(threshold)
        return 1 + threshold + max(excess, normal, 0.0)

    def tail(self, statistic: float, threshold: float) -> float:
        from scipy import special

        if (excess := statistic - 1 - threshold) <= 0:
            return 1.0
        corner, deviations = self.corner(threshold), excess / self._normal_scale(threshold)
        # Far out, the worst degrees of freedom fall with the cube of the distance.
        lowest = 1e-3 * min(1, 1 / corner) / (1 + min(deviations, 1e90)) ** 3
        worst = _largest(
            lambda df: special.chdtrc(df, df + excess / self._scale(df, threshold)), lowest, corner
        )
        return max(worst, float(special.ndtr(-deviations)))


class NoisyImhof:
    """The same, raised by as much as the noise in W2 raises the value for one regressor."""

    def __init__(self, limit: Imhof, check: Deflated) -> None:
        shares = limit.t2 / limit.k**2, limit.norm / limit.k
        self.limit, self.known = limit, Patnaik(shares)
        self.noisy = noisy(shares, check)

    def quantile(self, alpha: float, threshold: float) -> float:
        capped = min(threshold, _MOST_THRESHOLD)
        rise = self.noisy.quantile(alpha, capped) / self.known.quantile(alpha, capped)
        return self.limit.quantile(alpha, threshold) * max(rise, 1.0)

    def tail(self, statistic: float, threshold: float) -> float:
        from scipy import optimize

        def margin(log_alpha: float) -> float:
            return statistic / self.quantile(math.exp(log_alpha), threshold) - 1

        least = self.limit.tail(statistic, threshold)
        low, high = math.log(max(least, 1e-100)), math.log(0.999)
        if least >= 0.999 or margin(high) <= 0:
            return 1.0
        if margin(low) >= 0:
            return math.exp(low)
        return math.exp(optimize.brentq(margin, low, high, xtol=1e-9))
