"""Critical values of the weak-instrument test: Patnaik's approximation, its forms with a noisy
denominator for the jackknife, or Monte Carlo.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import _core
from .._core import InputError
from .._support.types import Floats

# Further out, one minus the distribution function has too few digits.
_TAIL = 1e-6
# As good as infinite, which SciPy does not take.
_MOST_DF = 1e15
# SciPy's noncentral chi-square fails beyond a noncentrality of about this.
_MOST_NONCENTRALITY = 1e9
# The logarithm of a critical value that no statistic reaches.
_MOST_LOG = 300


def scaled_quantile(alpha: float, df: Any, threshold: Any) -> Any:
    """The upper alpha quantile of a chi-square with noncentrality df * threshold, over df."""
    if alpha < _TAIL:
        from scipy import stats

        return stats.ncx2.isf(alpha, df, df * threshold) / df
    import scipy.special

    return scipy.special.chndtrix(1 - alpha, df, df * threshold) / df


def _root(function: Callable[[float], float], old: float, new: float) -> float:
    """Between two points of opposite sign, by Anderson and Björck's false position.
    Importing SciPy's root finders would nearly double the time of a first report.
    """
    at_old, at_new = function(old), function(new)
    while abs(at_new) > 1e-11 and abs(new - old) > 1e-12:
        point = (old * at_new - new * at_old) / (at_new - at_old)
        value = function(point)
        if value * at_new < 0:
            old, at_old = new, at_new
        else:
            at_old *= 1 - value / at_new if abs(value) < 0.9 * abs(at_new) else 0.5
        new, at_new = point, value
    return new


class Limit(Protocol):
    """The distribution of a statistic, where the concentration parameter is `threshold`."""

    def quantile(self, alpha: float, threshold: float) -> float: ...

    def tail(self, statistic: float, threshold: float) -> float: ...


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


class NoncentralF(Patnaik):
    """The same over an independent chi-square, which stands for the noise in W2."""

    def __init__(self, shares: tuple[float, float], df: float, per_instrument: bool) -> None:
        self.shares, self.df, self.per_instrument = shares, df, per_instrument

    def _parameters(self, threshold: float) -> tuple[float, float, float]:
        kappa = _core.effective_df(self.shares, threshold)
        df = self.df * kappa if self.per_instrument else self.df
        # SciPy's tail is wrong at a noncentrality of exactly zero.
        return kappa, min(df, _MOST_DF), max(kappa * threshold, 1e-12)

    def quantile(self, alpha: float, threshold: float) -> float:
        if alpha < _TAIL:
            from scipy import stats

            try:
                return float(stats.ncf.isf(alpha, *self._parameters(threshold)))
            except OverflowError:
                return math.inf
        from scipy import special

        return float(special.ncfdtri(*self._parameters(threshold), 1 - alpha))

    def tail(self, statistic: float, threshold: float) -> float:
        from scipy import special

        tail = 1 - float(special.ncfdtr(*self._parameters(threshold), statistic))
        if tail > _TAIL:
            return tail
        from scipy import stats

        return float(stats.ncf.sf(statistic, *self._parameters(threshold)))


class WeightedRatio(Patnaik):
    """Patnaik's limit over a weighted sum of chi-squares, one for each unit's part of W2."""

    def __init__(self, shares: tuple[float, float], terms: list[tuple[float, float]]) -> None:
        self.shares, self.terms = shares, terms
        self.df = 1 / sum(scale * scale * degrees for scale, degrees in terms)

    def quantile(self, alpha: float, threshold: float) -> float:
        @cache
        def excess(log_f: float) -> float:
            return math.log(max(self.tail(math.exp(log_f), threshold), 1e-320) / alpha)

        # Equal shares give a close start.
        guess = NoncentralF(self.shares, self.df, False).quantile(max(alpha, _TAIL), threshold)
        near, step = math.log(guess) if 0 < guess < math.inf else math.log1p(threshold), 0.05
        step = math.copysign(step, excess(near))
        while excess(near + step) * step > 0:
            near, step = near + step, 4 * step
            if near + step > _MOST_LOG:
                return math.inf
        return math.exp(_root(excess, near, near + step))

    def tail(self, statistic: float, threshold: float) -> float:
        kappa = _core.effective_df(self.shares, threshold)
        return _core.ratio_tail(statistic, self.terms, kappa, threshold)


def noisy(shares: tuple[float, float], check: _core.Deflated) -> NoncentralF | WeightedRatio:
    """The limit of a statistic of the jackknife check."""
    if check.shares:
        return WeightedRatio(shares, check.shares)
    return NoncentralF(shares, check.df, check.per_instrument)


class MonteCarlo:
    """The same limit by simulation, in the worst of several directions on common draws."""

    def __init__(self, draws: Floats) -> None:
        self.base, self.slopes = draws[:, 0], draws[:, 1:].T

    def _statistics(self, threshold: float) -> Iterator[Floats]:
        return (self.base + 2 * math.sqrt(threshold) * slope + threshold for slope in self.slopes)

    def quantile(self, alpha: float, threshold: float) -> float:
        return max(float(np.quantile(draws, 1 - alpha)) for draws in self._statistics(threshold))

    def tail(self, statistic: float, threshold: float) -> float:
        return max(float((draws >= statistic).mean()) for draws in self._statistics(threshold))


class Bias(NamedTuple):
    """The worst relative bias, as it falls with the concentration parameter."""

    bound: float
    two_instruments: bool = False
    """Adds the exact bias with two instruments, which Nagar's approximation misses."""
    tolerance: float = 1.0
    """A factor on tau, as when only one coefficient matters."""

    def at(self, threshold: float) -> float:
        exact = math.exp(-threshold) if self.two_instruments else 0.0
        return self.bound / self.tolerance / threshold + exact

    def threshold(self, tau: float) -> float:
        """The concentration at which the bias is `tau`."""
        if not self.two_instruments:
            return self.bound / self.tolerance / tau
        # The bias is convex, so Newton's steps rise to the root from below.
        threshold = max(self.bound / tau, -math.log(tau))
        while threshold > 0:
            slope = self.bound / threshold / threshold + math.exp(-threshold)
            step = (self.at(threshold) - tau) / slope
            threshold += step
            if step <= 1e-14 * threshold:
                break
        return threshold


@dataclass(frozen=True)
class WeakInstrumentTest:
    """A test of the null that the estimator's Nagar bias can exceed `tau` times the benchmark.

    Attributes:
        statistic: The estimator's own F: effective, robust or generalized effective. The jackknife
            check deflates it.
        critical_value: At the boundary of the null.
        reject: True when this test finds the instruments strong enough for the estimator.
        bias_bound: The bound B on the bias.
        effective_df: The degrees of freedom of the approximation.
        estimator: As it was given, and so are `tau`, `alpha`, `benchmark` and `method`.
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
    _limit: Limit = field(repr=False, compare=False)
    _bias: Bias = field(repr=False, compare=False)
    _also: "tuple[WeakInstrumentTest, ...]" = field(default=(), repr=False, compare=False)
    """The jackknife check's other tests, which must pass too."""

    @cached_property
    def pvalue(self) -> float:
        """The chance of so large a statistic at the boundary of the null."""
        own = self._limit.tail(self.statistic, self._bias.threshold(self.tau))
        return max([own, *(other.pvalue for other in self._also)])

    @cached_property
    def smallest_tau(self) -> float:
        """The least tau at which the test rejects, or infinity if it never does."""
        own = self._largest_threshold()
        tau = self._bias.at(own) if own > 0 else math.inf
        return max([tau, *(other.smallest_tau for other in self._also)])

    def _largest_threshold(self) -> float:
        from scipy import optimize

        def excess(threshold: float) -> float:
            return self._limit.quantile(self.alpha, threshold) - self.statistic

        if excess(0.0) >= 0:
            return 0.0
        if self.statistic > 1e8 and isinstance(self._limit, Patnaik):
            # SciPy's quantile fails this far out, where the limit is normal.
            from scipy import special

            if isinstance(self._limit, (NoncentralF, WeightedRatio)) and self._limit.df < 1e7:
                return self.statistic * 1e7 / self._limit.quantile(self.alpha, 1e7)
            largest = 1 / self.effective_df
            spread = 2 * math.sqrt(largest * self.statistic) * float(special.ndtri(self.alpha))
            return self.statistic + spread
        upper = self.statistic
        while excess(upper) < 0:
            upper *= 2
        return float(optimize.brentq(excess, 0, upper, xtol=1e-300, rtol=1e-13))


class Check(NamedTuple):
    """A test of the jackknife check, with the fields of its `Deflated` that explain it."""

    test: WeakInstrumentTest
    df: float
    units: int
    dimension: int
    is_kernel: bool


def all_of(
    deflated: list[_core.Deflated],
    test_of: Callable[[_core.Deflated], WeakInstrumentTest],
    margin: Callable[[WeakInstrumentTest], float],
) -> Check:
    """The test with the least `margin`, which then answers for the others."""
    checks = [
        Check(test_of(own), own.df, own.units, own.dimension, own.is_kernel) for own in deflated
    ]
    worst, *others = sorted(checks, key=lambda check: margin(check.test))
    return worst._replace(test=replace(worst.test, _also=tuple(check.test for check in others)))


class Settings(NamedTuple):
    estimator: str
    tau: float = 0.1
    alpha: float = 0.05
    benchmark: str = "ols"
    method: str = "patnaik"

    def test(
        self, statistic: float, bias: Bias, limit: Limit, df_at: Callable[[float], float]
    ) -> WeakInstrumentTest:
        estimator, tau, alpha, benchmark, method = self
        threshold = bias.threshold(tau)
        df = df_at(threshold) if threshold < _MOST_NONCENTRALITY else math.inf
        if not (df * threshold if isinstance(limit, Patnaik) else df) < _MOST_NONCENTRALITY:
            raise InputError(
                f"tau={tau:g} is too small for a bias bound of {bias.bound:g}. Raise it."
            )
        critical = limit.quantile(alpha, threshold)
        numbers = statistic, critical, statistic > critical, bias.bound, df
        return WeakInstrumentTest(estimator, *numbers, tau, alpha, benchmark, method, limit, bias)
