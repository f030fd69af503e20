"""The weak-instrument tests of one fit."""

import math
from functools import cached_property, partial

from .. import _core
from .._core import InputError
from .._support import checks, memory
from .critical import (
    Bias,
    Check,
    Limit,
    MonteCarlo,
    Patnaik,
    Settings,
    WeakInstrumentTest,
    all_of,
    noisy,
)
from .joint_tests import JointTests
from .statistics import Statistics

BENCHMARKS = ("ols", "mop")
TESTED = ("2sls", "liml", "gmmf", "gmm")
_METHODS = ("patnaik", "monte-carlo", "simplified", "jackknife", "imhof")


def _test(
    settings: Settings, statistic: float, bias: Bias, shares: tuple[float, float], limit: Limit
) -> WeakInstrumentTest:
    return settings.test(statistic, bias, limit, partial(_core.effective_df, shares))


class WeakTests:
    """It keeps the bias bounds, which are costly and serve every tau and alpha."""

    def __init__(self, fit: Statistics) -> None:
        self._fit = fit
        self._bounds: dict[tuple[str, str, int | None], float] = {}
        self._shares: dict[tuple[str, int | None], tuple[float, float] | None] = {}

    @cached_property
    def _joint(self) -> JointTests:
        return JointTests(self._fit)

    @property
    def reports_simplified(self) -> bool:
        return self._fit.several and not self._joint.search_is_cheap

    def reported(self, estimator: str, tau: float = 0.1) -> WeakInstrumentTest:
        """The test in the report."""
        return self.run(estimator, tau, method="simplified" if self.reports_simplified else None)

    def run(
        self,
        estimator: str,
        tau: float = 0.1,
        alpha: float = 0.05,
        benchmark: str = "ols",
        method: str | None = None,
        seed: int | None = 0,
        draws: int = 0,
        regressor: str | None = None,
    ) -> WeakInstrumentTest:
        estimator = checks.choice("estimator", estimator, TESTED)
        benchmark = checks.choice("benchmark", benchmark, BENCHMARKS)
        default = "imhof" if self._fit.several else "patnaik"
        method = default if method is None else checks.choice("method", method, _METHODS)
        tau, alpha = checks.tau(tau), checks.number("alpha", alpha, 0, 1)
        settings = Settings(estimator, tau, alpha, benchmark, method)
        position = None if regressor is None else self._fit.position(regressor)
        if method == "jackknife":
            return self.check(settings, position, checks.seed(seed)).test
        if self._fit.several or method == "imhof":
            self._require_joint(estimator, method)
            return self._joint.run(settings, position, checks.seed(seed))
        if method == "simplified" and (benchmark != "mop" or estimator == "liml"):
            raise InputError(
                "The simplified test rests on a bias bound of one, which holds only with "
                "benchmark='mop', and not for LIML. Use that benchmark, or method='patnaik'."
            )
        shares = self._shares_for(estimator)
        bias = Bias(1.0 if method == "simplified" else self._bound_for(estimator, benchmark))
        limit: Limit = Patnaik(shares)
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
        return _test(settings, self._fit.core.statistic(estimator), bias, shares, limit)

    def check(self, settings: Settings, regressor: int | None = None, seed: int = 0) -> Check:
        """The jackknife's test."""
        core, estimator, benchmark = self._fit.core, settings.estimator, settings.benchmark
        if self._fit.several:
            self._require_joint(estimator, settings.method)
            self.require_jackknife(estimator)
            return self._joint.check(settings, regressor, seed)
        self._shares_for(estimator)
        self.require_jackknife(estimator)

        def test_of(own: _core.Deflated) -> WeakInstrumentTest:
            # A dimension that cannot pass may have no W of its own.
            dimension = own.dimension if self._fit.may_be_indefinite and own.statistic > 0 else None
            shares = self._shares_for(estimator, dimension)
            bias = Bias(self._bound_for(estimator, benchmark, dimension), core.k == 2)
            return _test(settings, own.statistic, bias, shares, noisy(shares, own))

        def margin(test: WeakInstrumentTest) -> float:
            # Where the p-values are zero, the ratios still differ.
            return -test.pvalue or test.statistic / test.critical_value

        return all_of(core.jackknife(estimator), test_of, margin)

    def with_exact_bias(self, estimator: str) -> WeakInstrumentTest:
        """The default test, with the rule for two instruments."""
        shares, settings = self._shares_for(estimator), Settings(estimator)
        bias = Bias(self._bound_for(estimator, settings.benchmark), self._fit.core.k == 2)
        return _test(settings, self._fit.core.statistic(estimator), bias, shares, Patnaik(shares))

    def _require_joint(self, estimator: str, method: str) -> None:
        fit = self._fit
        if method in ("patnaik", "monte-carlo"):
            checks.require_one(f"method={method!r}", fit.outline.regressors, "Use method='imhof'.")
        if estimator == "liml":
            checks.require_one("LIML's test", fit.outline.regressors, "Test '2sls' or 'gmmf'.")
            raise InputError("method='imhof' is not for LIML. Use method='patnaik'.")
        if math.isnan(fit.core.statistic(estimator)):
            raise self._undefined(estimator)

    def require_jackknife(self, estimator: str) -> None:
        if not self._fit.core.jackknife(estimator):
            raise self.no_jackknife()

    def no_jackknife(self) -> InputError:
        cause, remedy = self._fit.why_no_jackknife()
        return InputError(f"The jackknife check did not run, because {cause}. {remedy}")

    def _undefined(self, estimator: str) -> InputError:
        if estimator == "gmmf":
            return InputError(f"{self._fit.why_no_gmmf()} Use test('2sls'), or fewer instruments.")
        self._fit.require(estimator)
        return InputError(self._fit.why_no_test)

    def _shares_for(self, estimator: str, dimension: int | None = None) -> tuple[float, float]:
        key = "2sls" if estimator == "liml" else estimator, dimension
        if key not in self._shares:
            self._shares[key] = self._fit.core.shares(*key)
        if shares := self._shares[key]:
            return shares
        raise self._undefined(estimator)

    def _bound_for(self, estimator: str, benchmark: str, dimension: int | None = None) -> float:
        key = estimator, benchmark, dimension
        if key not in self._bounds:
            bound = self._fit.core.bias_bound(*key)
            self._bounds[key] = math.nan if bound is None else bound
        return self._bounds[key]
