"""Inference on a leave-out estimate N / D, however weak the judges."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .._support import checks
from .estimate import Estimate
from .intervals import Intervals, format_set


class Ratio(NamedTuple):
    """N and D with their covariance. The user's coefficient is (origin + N / D) * unit."""

    top: float
    bottom: float
    yy: float
    xy: float
    xx: float
    origin: float
    unit: float

    def _variance(self, a: float, b: float) -> float:
        """Of a N - b D."""
        return max(a * a * self.yy - 2 * a * b * self.xy + b * b * self.xx, 0.0)

    @property
    def strength(self) -> float:
        return self.bottom / math.sqrt(self.xx)

    def estimate(self, clusters: int) -> Estimate:
        """`clusters` is zero for independent rows."""
        slope = self.top / self.bottom
        factor = clusters / (clusters - 1) if clusters else 1
        se = math.sqrt(factor * self._variance(1, slope)) * abs(self.unit / self.bottom)
        return Estimate((self.origin + slope) * self.unit, se, clusters - 1 if clusters else None)

    def statistic(self, beta: float) -> float:
        angle = math.atan(beta / self.unit - self.origin)
        a, b = math.cos(angle), math.sin(angle)
        square, variance = (a * self.top - b * self.bottom) ** 2, self._variance(a, b)
        return square / variance if variance else math.inf if square else 0.0

    def intervals(self, critical: float) -> Intervals:
        """Where the statistic is at most `critical`, which is where a quadratic is negative."""
        n, d = self.top, self.bottom
        square, half = d * d - critical * self.xx, n * d - critical * self.xy
        spread = critical * (self._variance(d, n) - critical * (self.xx * self.yy - self.xy**2))
        if spread <= 0 and square <= 0:
            return [(-math.inf, math.inf)]
        # This form of the roots has no cancellation.
        larger = half + math.copysign(math.sqrt(max(spread, 0)), half)
        far = larger / square if square else math.copysign(math.inf, -larger)
        near = (n * n - critical * self.yy) / larger if larger else 0.0
        low, high = sorted((self.origin + root) * self.unit for root in (far, near))
        if square > 0:
            return [(low, high)]
        return [(a, b) for a, b in [(-math.inf, low), (high, math.inf)] if a < b]

    def is_no_share(self) -> bool:
        """Whether the 95% robust set misses [0, 1]."""
        from scipy import special

        # A share of exactly 0 or 1 has no variance, and only rounding error.
        pieces = self.intervals(float(special.chdtri(1, 0.05)))
        inside = -1e-8 <= self.estimate(0).coef <= 1 + 1e-8
        return not inside and all(high < 0 or low > 1 for low, high in pieces)


@dataclass(frozen=True)
class RobustTest:
    """A test that the coefficient is `beta`, and the set of all that it does not reject."""

    beta: float
    alpha: float
    statistic: float
    """chi2(1) under the null."""
    pvalue: float
    intervals: Intervals = field(hash=False)

    def __repr__(self) -> str:
        return (
            f"Robust test of beta = {self.beta:g}: statistic {self.statistic:.4g}, p-value "
            f"{self.pvalue:.4g}\n{100 * (1 - self.alpha):g}% confidence set: "
            + format_set(self.intervals)
        )


def robust_test(ratio: Ratio, beta: float = 0.0, alpha: float = 0.05) -> RobustTest:
    from scipy import special

    beta, alpha = checks.number("beta", beta), checks.number("alpha", alpha, 0, 1)
    statistic, intervals = ratio.statistic(beta), ratio.intervals(float(special.chdtri(1, alpha)))
    return RobustTest(beta, alpha, statistic, float(special.chdtrc(1, statistic)), intervals)


@dataclass(frozen=True)
class JointBalance:
    """The test that no covariate is related to the leniency, which is chi2(df) under that null.

    Where it is undefined, the numbers are NaN and `reason` says why.
    """

    statistic: float
    pvalue: float
    df: int
    reason: str | None = None


def joint_balance(statistic: float | None, covariates: int, clusters: int) -> JointBalance:
    from scipy import special

    if not covariates:
        cause = "no covariates were given"
    elif 0 < clusters <= covariates:
        cause = f"{clusters} clusters are too few for {covariates} covariates. Use fewer"
    elif statistic is None:
        cause = "the covariates are collinear, given the controls. Leave one out"
    else:
        return JointBalance(statistic, float(special.chdtrc(covariates, statistic)), covariates)
    return JointBalance(math.nan, math.nan, covariates, f"Joint balance is undefined: {cause}.")
