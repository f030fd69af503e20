"""The weak-instrument tests of one fit."""

import math
from dataclasses import replace
from typing import NamedTuple

from .. import _core
from .._core import InputError
from .._support import checks, memory
from .critical import Bias, MonteCarlo, NoncentralF, Patnaik, WeakInstrumentTest
from .statistics import Statistics

BENCHMARKS = ("ols", "mop")
TESTED = ("2sls", "liml", "gmmf", "gmm")
_METHODS = ("patnaik", "monte-carlo", "simplified", "jackknife")
# SciPy's noncentral chi-square fails beyond a noncentrality of about this.
_MOST_NONCENTRALITY = 1e9


class _Settings(NamedTuple):
    estimator: str
    tau: float = 0.1
    alpha: float = 0.05
    benchmark: str = "ols"
    method: str = "patnaik"


def _test(
    settings: _Settings,
    statistic: float,
    bias: Bias,
    shares: tuple[float, float],
    limit: Patnaik | MonteCarlo,
) -> WeakInstrumentTest:
    estimator, tau, alpha, benchmark, method = settings
    threshold = bias.threshold(tau)
    df = _core.effective_df(shares, threshold)
    if not df * threshold < _MOST_NONCENTRALITY:
        raise InputError(f"tau={tau:g} is too small for a bias bound of {bias.bound:g}. Raise it.")
    critical = limit.quantile(alpha, threshold)
    numbers = statistic, critical, statistic > critical, bias.bound, df
    return WeakInstrumentTest(estimator, *numbers, tau, alpha, benchmark, method, limit, bias)


class WeakTests:
    """It keeps the bias bounds, which are costly and serve every tau and alpha."""

    def __init__(self, fit: Statistics) -> None:
        self._fit = fit
        self._bounds: dict[tuple[str, str, int | None], float] = {}
        self._shares: dict[tuple[str, int | None], tuple[float, float] | None] = {}

    def run(
        self,
        estimator: str,
        tau: float = 0.1,
        alpha: float = 0.05,
        benchmark: str = "ols",
        method: str = "patnaik",
        seed: int | None = 0,
        draws: int = 0,
    ) -> WeakInstrumentTest:
        estimator = checks.choice("estimator", estimator, TESTED)
        benchmark = checks.choice("benchmark", benchmark, BENCHMARKS)
        method = checks.choice("method", method, _METHODS)
        tau, alpha = checks.number("tau", tau, 0), checks.number("alpha", alpha, 0, 1)
        if method == "simplified" and (benchmark != "mop" or estimator == "liml"):
            raise InputError(
                "The simplified test rests on a bias bound of one, which holds only with "
                "benchmark='mop', and not for LIML. Use that benchmark, or method='patnaik'."
            )
        shares = self._shares_for(estimator)
        if method == "jackknife":
            return self._jackknife(estimator, tau, alpha, benchmark)
        bias = Bias(1.0 if method == "simplified" else self._bound_for(estimator, benchmark))
        limit: Patnaik | MonteCarlo = Patnaik(shares)
        if method == "monte-carlo":
            draws = checks.whole("draws", draws, math.ceil(10 / min(alpha, 1 - alpha)), 10**8)
            # A draw holds up to 14 numbers, and three more while a quantile is found.
            memory.require(17 * draws, f"draws={draws:,}", "Use fewer draws.")
            k = self._fit.core.k
            memory.require(
                4 * k**2, f"The eigenvalues of {k:,} instruments", "Use method='patnaik'."
            )
            drawn = self._fit.core.limit_draws(estimator, draws, checks.seed(seed))
            limit = MonteCarlo(drawn.reshape(draws, -1))
        settings = _Settings(estimator, tau, alpha, benchmark, method)
        return _test(settings, self._fit.core.statistic(estimator), bias, shares, limit)

    def with_exact_bias(self, estimator: str) -> WeakInstrumentTest:
        """The default test, with the rule for two instruments."""
        shares, settings = self._shares_for(estimator), _Settings(estimator)
        bias = Bias(self._bound_for(estimator, settings.benchmark), self._fit.core.k == 2)
        return _test(settings, self._fit.core.statistic(estimator), bias, shares, Patnaik(shares))

    def _jackknife(
        self, estimator: str, tau: float, alpha: float, benchmark: str
    ) -> WeakInstrumentTest:
        core, settings = self._fit.core, _Settings(estimator, tau, alpha, benchmark, "jackknife")
        tests = []
        for i, deflated in enumerate(core.jackknife(estimator)):
            # A dimension that cannot pass may have no W of its own.
            dimension = i if self._fit.two_way and deflated.statistic > 0 else None
            shares = self._shares_for(estimator, dimension)
            bias = Bias(self._bound_for(estimator, benchmark, dimension), core.k == 2)
            limit = NoncentralF(shares, deflated.df, deflated.per_instrument)
            tests.append(_test(settings, deflated.statistic, bias, shares, limit))
        if not tests:
            cause, remedy = self._fit.why_no_jackknife()
            raise InputError(f"The jackknife check did not run, because {cause}. {remedy}")
        if len(tests) == 1:
            return tests[0]
        other, worse = sorted(tests, key=lambda test: test.pvalue)
        return replace(worse, _also=other)

    def _shares_for(self, estimator: str, dimension: int | None = None) -> tuple[float, float]:
        key = "2sls" if estimator == "liml" else estimator, dimension
        if key not in self._shares:
            self._shares[key] = self._fit.core.shares(*key)
        if shares := self._shares[key]:
            return shares
        if estimator == "gmmf":
            raise InputError(f"{self._fit.why_no_gmmf()} Use test('2sls'), or fewer instruments.")
        self._fit.require(estimator)
        raise InputError("The two-way first-stage variance is negative. Cluster on one column.")

    def _bound_for(self, estimator: str, benchmark: str, dimension: int | None = None) -> float:
        key = estimator, benchmark, dimension
        if key not in self._bounds:
            bound = self._fit.core.bias_bound(*key)
            self._bounds[key] = math.nan if bound is None else bound
        return self._bounds[key]
