"""Whether the instruments are strong for an estimator: only if both tests pass."""

import math
from typing import NamedTuple

from .. import _core
from .._inference.critical import WeakInstrumentTest
from .._inference.statistics import ESTIMATORS, Statistics
from .._inference.weak_tests import WeakTests
from .._support.words import count
from .warnings import lags_span_the_instruments, variance_is_suspect

# Past these, the jackknife test misses its level in some designs: see docs/small-samples.md.
_FEWEST_UNITS = 10
_FEWEST_DF = 15
_FEWEST_HAC_DF = 100
_MOST_DEFLATION = 1.5
_MOST_PARTIALLED = 0.2
# In those designs, a pass at this level is still rare enough.
_CLEAR_PASS = 0.005


class Decision(NamedTuple):
    strong: bool | None
    """None where there is no test, or where it cannot be trusted."""
    overturned: str | None = None
    """Why the paper's test passes and yet the instruments are not called strong."""


def _unit(fit: Statistics) -> str:
    if fit.outline.clusters:
        return "cluster"
    return "observation" if fit.outline.options.lags is None else "independent period"


def _thinnest(fit: Statistics, estimator: str) -> _core.Deflated:
    checks = fit.core.jackknife(estimator)
    return min(checks, key=lambda check: (check.statistic > 0, min(check.df, check.units)))


def _why_it_fails(fit: Statistics, estimator: str) -> str:
    check, unit, k = _thinnest(fit, estimator), _unit(fit), fit.core.k
    if check.statistic == 0:
        return f"its variance rests on too few {unit}s to be checked"
    units = min(check.df, check.units)
    if estimator == "gmmf" and k > 1 and fit.outline.options.lags is None:
        return f"its variance rests on about {count(max(1, round(units / k)), unit)} an instrument"
    return f"its variance rests on about {count(max(1, round(units)), unit)}"


def jackknife(fit: Statistics, tests: WeakTests, estimator: str) -> WeakInstrumentTest | None:
    defined = fit.core.jackknife(estimator) and not math.isnan(fit.core.statistic(estimator))
    return tests.run(estimator, method="jackknife") if defined else None


def decide(fit: Statistics, tests: WeakTests, estimator: str) -> Decision:
    if math.isnan(fit.core.statistic(estimator)) or lags_span_the_instruments(fit):
        return Decision(None)
    if not tests.run(estimator).reject:
        return Decision(False)
    if variance_is_suspect(fit):
        return Decision(None)
    if fit.core.k == 2 and not (exact := tests.with_exact_bias(estimator)).reject:
        return Decision(
            False,
            "with two instruments that value misses part of the bias, and the F must exceed "
            f"{exact.critical_value:.2f}",
        )
    if (check := jackknife(fit, tests, estimator)) and not check.reject:
        return Decision(False, f"it fails the jackknife check, as {_why_it_fails(fit, estimator)}")
    return Decision(True)


def _strain(fit: Statistics, estimator: str) -> str | None:
    """Why the jackknife check itself may pass too often."""
    check, sample, unit = _thinnest(fit, estimator), fit.sample, _unit(fit)
    if fit.outline.options.lags is not None:
        return (
            "a HAC variance is noisy and biased in so few periods"
            if check.df < _FEWEST_HAC_DF
            else None
        )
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
    if tests.run(estimator, method="jackknife").pvalue > _CLEAR_PASS:
        return f"{_strain(fit, estimator)}, and the jackknife check passes only narrowly"
    return None


def on_level(fit: Statistics, tests: WeakTests) -> list[str]:
    """Warnings on each "strong" whose level is not assured."""
    if fit.outline.options.iid or not fit.core.jackknife("2sls"):
        return []
    doubted: dict[str, list[str]] = {}
    for name in list(fit.estimates)[1:]:
        if doubt := _doubt(fit, tests, name):
            doubted.setdefault(doubt, []).append(ESTIMATORS[name])
    return [
        f"For {', '.join(names)}, the level of the verdict is not assured: {doubt}."
        for doubt, names in doubted.items()
    ]
