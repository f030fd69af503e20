"""Critical values of the weak-instrument test: Patnaik's approximation, or Monte Carlo."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._support.types import Floats

# Further out, one minus the distribution function has too few digits.
_TAIL = 1e-6


def scaled_quantile(alpha: float, df: Any, threshold: Any) -> Any:
    """The upper alpha quantile of a chi-square with noncentrality df * threshold, over df."""
    if alpha < _TAIL:
        from scipy import stats

        return stats.ncx2.isf(alpha, df, df * threshold) / df
    import scipy.special

    return scipy.special.chndtrix(1 - alpha, df, df * threshold) / df


class Patnaik:
    """The limit of a generalized effective F, as the scaled chi-square with its two moments."""

    def __init__(self, shares: tuple[float, float]) -> None:
        self.shares = shares

    def quantile(self, alpha: float, threshold: float) -> float:
        return float(scaled_quantile(alpha, _core.effective_df(self.shares, threshold), threshold))

    def tail(self, statistic: float, threshold: float) -> float:
        from scipy import special

        df = _core.effective_df(self.shares, threshold)
        tail = 1 - float(special.chndtr(df * statistic, df, df * threshold))
        if tail > _TAIL:
            return tail
        from scipy import stats

        return float(stats.ncx2.sf(df * statistic, df, df * threshold))


class MonteCarlo:
    """The same limit by simulation, in the worst of several directions on common draws."""

    def __init__(self, draws: Floats) -> None:
        self.base, self.slopes = draws[:, 0], draws[:, 1:].T

    def _statistics(self, threshold: float) -> Floats:
        return self.base + 2 * math.sqrt(threshold) * self.slopes + threshold

    def quantile(self, alpha: float, threshold: float) -> float:
        return float(np.quantile(self._statistics(threshold), 1 - alpha, axis=1).max())

    def tail(self, statistic: float, threshold: float) -> float:
        return float((self._statistics(threshold) >= statistic).mean(axis=1).max())


@dataclass(frozen=True)
class WeakInstrumentTest:
    """A test of the null that the estimator's Nagar bias can exceed `tau` times the benchmark.

    `reject` is true when the instruments are strong enough for this estimator.
    """

    estimator: str
    statistic: float
    critical_value: float
    reject: bool
    bias_bound: float
    effective_df: float
    tau: float
    alpha: float
    benchmark: str
    method: str
    _limit: Patnaik | MonteCarlo = field(repr=False, compare=False)

    @cached_property
    def pvalue(self) -> float:
        """The chance of so large a statistic at the boundary of the null."""
        return self._limit.tail(self.statistic, self.bias_bound / self.tau)

    @cached_property
    def smallest_tau(self) -> float:
        """The least tau at which the test rejects, or infinity if it never does."""
        from scipy import optimize

        def excess(threshold: float) -> float:
            return self._limit.quantile(self.alpha, threshold) - self.statistic

        if excess(0.0) >= 0:
            return math.inf
        if self.statistic > 1e8:
            # SciPy's quantile fails this far out, where the limit is normal.
            from scipy import special

            largest = 1 / self.effective_df
            spread = 2 * math.sqrt(largest * self.statistic) * float(special.ndtri(self.alpha))
            return self.bias_bound / (self.statistic + spread)
        upper = self.statistic
        while excess(upper) < 0:
            upper *= 2
        return self.bias_bound / float(optimize.brentq(excess, 0, upper, xtol=1e-300, rtol=1e-13))
