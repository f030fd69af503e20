"""The verdict for each estimator: strong only if the paper's test and our check both pass."""

import math
from typing import Literal, NamedTuple

from .._inference.critical import Check, Settings, WeakInstrumentTest
from .._inference.statistics import ESTIMATORS, Statistics
from .._inference.weak_tests import WeakTests
from .._support.words import count
from .warnings import is_untrustworthy, variance_is_suspect

Verdict = Literal["strong", "unconfirmed", "weak"]
# Past these, the jackknife test misses its level in some designs: see docs/small-samples.md.
_FEWEST_UNITS = 10
_FEWEST_DF = 15
_FEWEST_KERNEL_DF = 100
_MOST_DEFLATION = 1.5
# In those designs, a pass at this level and by this factor is still rare enough.
_CLEAR_LEVEL, _CLEAR_FACTOR = 0.005, 1.5
# Automatic lags are too few for scores that persist, which understates the variance.
_FEWEST_AUTOMATIC_DF, _CLEAR_AUTOMATIC_FACTOR = 300, 2.0


class Decision(NamedTuple):
    verdict: Verdict | None
    """None where there is no test, or where it cannot be trusted."""
    failed: WeakInstrumentTest | None = None
    """Our test that leaves it unconfirmed."""

    @property
    def strong(self) -> bool | None:
        return None if self.verdict is None else self.verdict == "strong"


class Decisions:
    """At the report's tau and level. Each is made once."""

    def __init__(self, fit: Statistics, tests: WeakTests, on_shocks: "Decisions | None") -> None:
        self._fit, self._tests = fit, tests
        self.on_shocks = on_shocks
        """Those of the regression on the shocks, where that must agree."""
        self._checks: dict[str, Check] = {}
        self._decisions: dict[str, Decision] = {}

    def check(self, estimator: str) -> Check | None:
        """The jackknife's, where it ran and the estimator has a statistic."""
        core = self._fit.core
        if core.k == 1 and estimator != "2sls":
            # One estimator has one check, which is costly.
            return None if math.isnan(core.statistic(estimator)) else self.check("2sls")
        if estimator not in self._checks:
            if math.isnan(core.statistic(estimator)) or not core.jackknife(estimator):
                return None
            self._checks[estimator] = self._tests.check(Settings(estimator, method="jackknife"))
        return self._checks[estimator]

    def __getitem__(self, estimator: str) -> Decision:
        if estimator not in self._decisions:
            self._decisions[estimator] = self._decide(estimator)
        return self._decisions[estimator]

    def reported(self, estimator: str) -> WeakInstrumentTest:
        return self._tests.reported(estimator)

    def _decide(self, estimator: str) -> Decision:
        fit = self._fit
        if math.isnan(fit.core.statistic(estimator)) or is_untrustworthy(fit):
            return Decision(None)
        if not self._tests.reported(estimator).reject:
            return Decision("weak")
        if variance_is_suspect(fit):
            return Decision(None)
        if self.on_shocks and not (other := self.on_shocks[estimator]).strong:
            failed = other.verdict and (other.failed or self.on_shocks.reported(estimator))
            return Decision("unconfirmed", failed) if failed else Decision(None)
        if (ours := self._ours(estimator)) and not ours.reject:
            return Decision("unconfirmed", ours)
        if fit.estimators_coincide and estimator != "2sls" and not self["2sls"].strong:
            # Two chances for one estimator would raise the level.
            return Decision("unconfirmed", self["2sls"].failed or self.reported("2sls"))
        return Decision("strong")

    def _ours(self, estimator: str) -> WeakInstrumentTest | None:
        """The check holds the rule for two instruments, which a large sample needs too."""
        if check := self.check(estimator):
            return check.test
        return self._tests.with_exact_bias(estimator) if self._fit.has_two_instrument_rule else None

    def unit(self, is_kernel: bool) -> str:
        """What a check takes to be independent."""
        fit = self._fit
        if is_kernel:
            return "independent area" if fit.outline.options.conley else "independent period"
        by_row = fit.core.jackknife("2sls")[0].units == fit.core.n
        return fit.unit if by_row or fit.outline.clusters else "independent group"

    def _strain(self, estimator: str, check: Check) -> str | None:
        """Why the jackknife check itself may pass too often."""
        fit, tests = self._fit, self._fit.core.jackknife(estimator)
        kernels = [own for own in tests if own.is_kernel]
        if kernels:
            is_small = fit.core.is_small and len(kernels) == len(tests)
            fewest = _FEWEST_AUTOMATIC_DF if fit.outline.options.automatic else _FEWEST_KERNEL_DF
            if is_small or min(own.df for own in kernels) < fewest:
                few = ("Conley", "areas") if fit.outline.options.conley else ("HAC", "periods")
                return "the {} variance rests on few {}".format(*few)
        # With several regressors the combinations differ in strength, and a strong one is no risk.
        left_out = [] if fit.several else [(t.df, t.statistic) for t in tests if not t.is_kernel]
        left_out += [] if check.is_kernel else [(check.df, check.test.statistic)]
        least = fit.core.statistic(estimator) / _MOST_DEFLATION
        if any(df < _FEWEST_DF or statistic < least for df, statistic in left_out):
            return f"the variance rests on few {self.unit(False)}s"
        return None

    def doubt(self, estimator: str) -> str | None:
        """Why the level of a "strong" is not assured."""
        fit = self._fit
        if fit.outline.options.iid or not self[estimator].strong:
            return None
        if (check := self.check(estimator)) is None:
            return None
        fewest = min(fit.core.jackknife(estimator), key=lambda own: (own.units, not own.is_kernel))
        if fewest.units < _FEWEST_UNITS:
            return f"there are only {count(fewest.units, self.unit(fewest.is_kernel))}"
        test, strain = check.test, self._strain(estimator, check)
        factor = _CLEAR_AUTOMATIC_FACTOR if fit.outline.options.automatic else _CLEAR_FACTOR
        if strain and (test.statistic < factor * test.critical_value or test.pvalue > _CLEAR_LEVEL):
            return f"{strain}, and the jackknife check passes only narrowly"
        return None

    def on_level(self, estimators: list[str]) -> list[str]:
        """Warnings on each "strong" whose level is not assured."""
        doubted: dict[str, list[str]] = {}
        for name in estimators if self._fit.core.jackknife("2sls") else ():
            if doubt := self.doubt(name):
                doubted.setdefault(doubt, []).append(ESTIMATORS[name])
        return [
            f"For {', '.join(names)}, a verdict of strong is not assured at the 5% level: {doubt}."
            for doubt, names in doubted.items()
        ]
