"""The weak-instrument tests of one fit."""

import math

from .. import _core
from .._core import InputError
from .._support import checks
from .critical import MonteCarlo, Patnaik, WeakInstrumentTest
from .statistics import Statistics

BENCHMARKS = ("ols", "mop")
_TESTED = ("2sls", "liml", "gmmf", "gmm")
_METHODS = ("patnaik", "monte-carlo", "simplified")
# SciPy's noncentral chi-square fails beyond a noncentrality of about this.
_MOST_NONCENTRALITY = 1e9


class WeakTests:
    """It keeps the bias bounds, which are costly and serve every tau and alpha."""

    def __init__(self, fit: Statistics) -> None:
        self._fit = fit
        self._bounds: dict[tuple[str, str], float] = {}
        self._shares: dict[str, tuple[float, float] | None] = {}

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
        estimator = checks.choice("estimator", estimator, _TESTED)
        benchmark = checks.choice("benchmark", benchmark, BENCHMARKS)
        method = checks.choice("method", method, _METHODS)
        tau, alpha = checks.number("tau", tau, 0), checks.number("alpha", alpha, 0, 1)
        if method == "simplified" and (benchmark != "mop" or estimator == "liml"):
            raise InputError(
                "The simplified test rests on a bias bound of one, which holds only with "
                "benchmark='mop', and not for LIML. Use that benchmark, or method='patnaik'."
            )
        shares = self._shares_for(estimator)
        bound = 1.0 if method == "simplified" else self._bound_for(estimator, benchmark)
        df = _core.effective_df(shares, bound / tau)
        if not df * bound / tau < _MOST_NONCENTRALITY:
            raise InputError(f"tau={tau:g} is too small for a bias bound of {bound:g}. Raise it.")
        limit: Patnaik | MonteCarlo = Patnaik(shares)
        if method == "monte-carlo":
            draws = checks.whole("draws", draws, math.ceil(10 / min(alpha, 1 - alpha)), 10**8)
            drawn = self._fit.core.limit_draws(estimator, draws, checks.seed(seed))
            limit = MonteCarlo(drawn.reshape(draws, -1))
        statistic, critical = (
            self._fit.core.statistic(estimator),
            limit.quantile(alpha, bound / tau),
        )
        return WeakInstrumentTest(
            estimator,
            statistic,
            critical,
            statistic > critical,
            bound,
            df,
            tau,
            alpha,
            benchmark,
            method,
            limit,
        )

    def _shares_for(self, estimator: str) -> tuple[float, float]:
        key = "2sls" if estimator == "liml" else estimator
        if key not in self._shares:
            self._shares[key] = self._fit.core.shares(key)
        if shares := self._shares[key]:
            return shares
        if estimator == "gmmf":
            cause = self._fit.why_no_gmmf()
            raise InputError(f"{cause} Use test('2sls'), or fewer instruments.")
        if estimator not in self._fit.estimates:
            raise InputError("The estimator 'gmm' needs a weight matrix. Fit with weight_matrix=.")
        raise InputError("The two-way first-stage variance is negative. Cluster on one column.")

    def _bound_for(self, estimator: str, benchmark: str) -> float:
        if (estimator, benchmark) not in self._bounds:
            bound = self._fit.core.bias_bound(estimator, benchmark)
            self._bounds[estimator, benchmark] = math.nan if bound is None else bound
        return self._bounds[estimator, benchmark]
