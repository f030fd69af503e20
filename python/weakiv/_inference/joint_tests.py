"""Lewis and Mertens's test, for any number of regressors."""

import math
from typing import TypeVar

from .._core import InputError
from .._support import memory
from .critical import Bias, Check, Settings, WeakInstrumentTest, all_of
from .imhof import Imhof, NoisyImhof
from .statistics import Statistics

# A step of the search costs k^2 N^2 (N + 1). Beyond this, the report takes the simplified bound.
_MOST_SEARCH_COST = 30_000
# The median of chi2(1), which turns the bound on the mean into one on the median.
_MEDIAN = 0.455
_Found = TypeVar("_Found")


def _found(value: _Found | None) -> _Found:
    if value is None:
        raise InputError(
            "The test is undefined, because the residuals of y and the regressors are too nearly "
            "collinear. Remove a regressor, or check how they were built."
        )
    return value


class JointTests:
    """It keeps the bounds, which are costly and serve every tau and alpha."""

    def __init__(self, fit: Statistics) -> None:
        self._fit = fit
        self._bounds: dict[tuple[str, str, int | None], float] = {}
        self._limits: dict[str, Imhof] = {}

    @property
    def search_is_cheap(self) -> bool:
        k, regressors = self._fit.core.k, self._fit.outline.endogenous
        options = self._fit.outline.options
        has_formula = k <= regressors + 1 or (options.iid and options.weight_root is None)
        return has_formula or k**2 * regressors**2 * (regressors + 1) <= _MOST_SEARCH_COST

    def run(self, settings: Settings, regressor: int | None, seed: int) -> WeakInstrumentTest:
        """For an estimator whose statistic is defined."""
        limit = self._limit(settings.estimator)
        bias = self._bias(settings, regressor, seed if settings.method == "imhof" else None)
        statistic = self._fit.core.statistic(settings.estimator)
        return settings.test(statistic, bias, limit, limit.corner)

    def check(self, settings: Settings, regressor: int | None, seed: int) -> Check:
        """For a jackknife that has run."""
        limit = self._limit(settings.estimator)
        bias = self._bias(settings, regressor, seed if self.search_is_cheap else None)
        return all_of(
            self._fit.core.jackknife(settings.estimator),
            lambda own: settings.test(own.statistic, bias, NoisyImhof(limit, own), limit.corner),
            lambda test: test.statistic / test.critical_value,
        )

    def _bias(self, settings: Settings, regressor: int | None, seed: int | None) -> Bias:
        core, estimator, benchmark = self._fit.core, settings.estimator, settings.benchmark
        tolerance = 1 / _MEDIAN if core.k == 1 else 1.0
        if regressor is not None and benchmark == "ols":
            tolerance *= _found(core.tolerances(estimator))[regressor]
        return Bias(self._bound(estimator, benchmark, seed), False, tolerance)

    def _limit(self, estimator: str) -> Imhof:
        if estimator not in self._limits:
            k = self._fit.core.k
            self._limits[estimator] = Imhof(k, *_found(self._fit.core.cumulant_terms(estimator)))
        return self._limits[estimator]

    def _bound(self, estimator: str, benchmark: str, seed: int | None) -> float:
        """With no `seed`, the simplified one."""
        key = estimator, benchmark, seed
        if key not in self._bounds:
            self._bounds[key] = self._find_bound(*key)
        return self._bounds[key]

    def _find_bound(self, estimator: str, benchmark: str, seed: int | None) -> float:
        fit = self._fit
        if fit.core.k <= fit.outline.endogenous + 1:
            cap = 1.0 if benchmark == "mop" and not fit.several else math.inf
            return min(max(_found(fit.core.simplified_bounds(estimator, benchmark))), cap)
        if not fit.several:
            return _found(fit.core.bias_bound(estimator, benchmark, None))
        if seed is None:
            return min(_found(fit.core.simplified_bounds(estimator, benchmark)))
        if not self.search_is_cheap:
            memory.require(
                2 * (fit.core.k * (1 + fit.outline.endogenous)) ** 2,
                f"The search for the bias bound with {fit.core.k:,} instruments",
                "Use method='simplified'.",
            )
        return _found(fit.core.searched_bound(estimator, benchmark, seed))
