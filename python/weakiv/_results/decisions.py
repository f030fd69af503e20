"""Whether the instruments are strong for an estimator: only if both tests pass."""

import math
from typing import NamedTuple

from .. import _core
from .._inference.critical import WeakInstrumentTest
from .._inference.statistics import ESTIMATORS, Statistics
from .._inference.weak_tests import WeakTests
from .._support.words import count
from .warnings import is_untrustworthy, variance_is_suspect

# Past these, the jackknife test misses its level in some designs: see docs/small-samples.md.
_FEWEST_UNITS = 10
_FEWEST_DF = 15
_FEWEST_HAC_DF = 100
_MOST_DEFLATION = 1.5
_MOST_PARTIALLED = 0.2
# In those designs, a pass at this level and by this factor is still rare enough.
_CLEAR_LEVEL, _CLEAR_FACTOR = 0.005, 1.5
# More than these do not explain a failed check.
_MANY_UNITS = 200


class Decision(NamedTuple):
    strong: bool | None
    """None where there is no test, or where it cannot be trusted."""
    overturned: str | None = None
    """Why the paper's test passes and yet the instruments are not called strong."""


def _unit(fit: Statistics) -> str:
    if fit.outline.clusters:
        return "cluster"
    if fit.outline.options.lags is not None:
        return "independent period"
    by_row = fit.core.jackknife("2sls")[0].units == fit.core.n
    return "observation" if by_row else "independent group"


def _thinnest(fit: Statistics, estimator: str) -> _core.Deflated:
    checks = fit.core.jackknife(estimator)
    if fit.several:
        # The combinations differ in strength, and a strong one does not decide.
        return min(checks, key=lambda check: check.statistic)
    return min(checks, key=lambda check: (check.statistic > 0, min(check.df, check.units)))


def _why_it_fails(fit: Statistics, estimator: str) -> str:
    check, unit, k = _thinnest(fit, estimator), _unit(fit), fit.core.k
    if check.statistic == 0:
        return f"as it rests on too few {unit}s to estimate its variance"
    units, each = min(check.df, check.units), ""
    if estimator == "gmmf" and k > 1 and fit.outline.options.lags is None:
        units, each = units / k, " an instrument"
    if units > _MANY_UNITS:
        return "which allows for leverage and for the noise in its variance"
    return f"as its variance rests on about {count(max(1, round(units)), unit)}{each}"


def jackknife(fit: Statistics, tests: WeakTests, estimator: str) -> WeakInstrumentTest | None:
    defined = fit.core.jackknife(estimator) and not math.isnan(fit.core.statistic(estimator))
    return tests.run(estimator, method="jackknife") if defined else None


def decide(fit: Statistics, tests: WeakTests, estimator: str) -> Decision:
    if math.isnan(fit.core.statistic(estimator)) or is_untrustworthy(fit):
        return Decision(None)
    if not tests.reported(estimator).reject:
        return Decision(False)
    if variance_is_suspect(fit):
        return Decision(None)
    if fit.has_two_instrument_rule and not (exact := tests.with_exact_bias(estimator)).reject:
        return Decision(
            False,
            "with two instruments that value misses part of the bias, and the F must exceed "
            f"{exact.critical_value:.2f}",
        )
    if (check := jackknife(fit, tests, estimator)) and not check.reject:
        return Decision(False, f"it fails the jackknife check, {_why_it_fails(fit, estimator)}")
    if fit.estimators_coincide and estimator != "2sls":
        # Two chances for one estimator would raise the level.
        return Decision(decide(fit, tests, "2sls").strong)
    return Decision(True)


def _strain(fit: Statistics, estimator: str) -> str | None:
    """Why the jackknife check itself may pass too often."""
    check, sample, unit = _thinnest(fit, estimator), fit.sample, _unit(fit)
    if fit.outline.options.lags is not None:
        thin = check.df < _FEWEST_HAC_DF or fit.core.is_small
        return "the HAC variance rests on few periods" if thin else None
    if fit.outline.clusters and sample.partialled > _MOST_PARTIALLED * sample.n:
        return "the effects and controls tie the clusters' residuals together"
    if check.df < _FEWEST_DF or fit.core.statistic(estimator) > _MOST_DEFLATION * check.statistic:
        return f"the variance rests on few {unit}s"
    return None


def _doubt(fit: Statistics, tests: WeakTests, estimator: str) -> str | None:
    units = min(check.units for check in fit.core.jackknife(estimator))
    few = units < _FEWEST_UNITS
    if not (few or _strain(fit, estimator)) or not decide(fit, tests, estimator).strong:
        return None
    if few:
        return f"there are only {count(units, _unit(fit))}"
    check = tests.run(estimator, method="jackknife")
    if check.pvalue > _CLEAR_LEVEL or check.statistic < _CLEAR_FACTOR * check.critical_value:
        return f"{_strain(fit, estimator)}, and the jackknife check passes only narrowly"
    return None


def on_level(fit: Statistics, tests: WeakTests) -> list[str]:
    """Warnings on each "strong" whose level is not assured."""
    if fit.outline.options.iid or not fit.core.jackknife("2sls"):
        return []
    doubted: dict[str, list[str]] = {}
    for name in fit.estimators[1:]:
        if doubt := _doubt(fit, tests, name):
            doubted.setdefault(doubt, []).append(ESTIMATORS[name])
    return [
        f"For {', '.join(names)}, the level of the verdict is not assured: {doubt}."
        for doubt, names in doubted.items()
    ]
