"""Tests that stay valid with weak instruments, and their confidence sets."""

import math
from collections.abc import Callable, Hashable, Iterable
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import InputError
from .._support import checks
from . import power
from .bootstrap import WildDraws
from .intervals import END, Intervals, dips, format_set, pieces, root, wrapped
from .statistics import Statistics

# Up to here, an eigenvalue problem of size 2k gives the ends of the Anderson-Rubin set.
_MOST_FOR_EIGENVALUES = 200


class RobustTestBase:
    """What the tests share: their options, notes and refusals."""

    _name: str
    statistic: float
    pvalue: float
    _repaired: bool

    def __init__(self, fit: Statistics, alpha: float, impose_null: bool) -> None:
        self._fit, self.impose_null = fit, checks.flag("impose_null", impose_null)
        self.alpha = checks.number("alpha", alpha, 0, 1)

    @cached_property
    def notes(self) -> list[str]:
        """Sentences on the covariance, on why the set is wide, and on its coverage."""
        name = self._fit.variance_name
        clipped = f"The {name} covariance was indefinite at some beta, so it was clipped."
        return [clipped] * self._repaired + self._on_power()

    def _least_critical_value(self) -> float:
        """On the chi-square scale."""
        raise NotImplementedError

    def _is_powerless(self) -> bool:
        return self.impose_null and power.is_powerless(self._fit, self._least_critical_value())

    def _is_bounded(self, impose_null: bool) -> bool | None:
        """Of the set with or without the null imposed. None where there is none."""
        return None

    def _on_power(self) -> list[str]:
        if not self.impose_null:
            return power.on_coverage_without_null(self._fit, self._is_bounded)
        critical = self._least_critical_value()
        return power.on_width(self._fit, self._name, self.alpha, critical, self._is_bounded)

    def _undefined(self) -> InputError:
        cause = self._fit.singular_cause()
        return InputError(
            f"The {self._name} test is undefined, because its covariance is singular: {cause}. Use "
            "fewer instruments, or another covariance."
        )


class InvertibleTest(RobustTestBase):
    """A test at one beta, and the set of all that it does not reject."""

    _subject = "beta"

    def __init__(self, fit: Statistics, beta: float, alpha: float, impose_null: bool) -> None:
        super().__init__(fit, alpha, impose_null)
        self.beta = checks.number("beta", beta)
        self._open()
        self.statistic, self.pvalue = self._test(self._nulls.angle(self.beta))
        self._repaired = self._nulls.repaired

    def _variant(self, impose_null: bool) -> "InvertibleTest":
        return type(self)(self._fit, self.beta, self.alpha, impose_null)

    def _is_bounded(self, impose_null: bool) -> bool | None:
        try:
            test = self if impose_null == self.impose_null else self._variant(impose_null)
            return test._pvalue_at(END) < self.alpha
        except InputError:
            return None

    def _find_nulls(self) -> Any:
        return _core.Nulls.of(self._fit.core, self.impose_null)

    def _open(self) -> None:
        nulls = self._find_nulls()
        if nulls is None:
            raise self._undefined()
        self._nulls = nulls
        self._scores: dict[float, tuple[float, float] | None] = {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_nulls"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._open()

    def _test(self, angle: float) -> tuple[float, float]:
        raise NotImplementedError

    def _probes(self, margin: Callable[[float], float]) -> list[float]:
        """Angles with at most one end of the set between any two."""
        raise NotImplementedError

    def _score(self, angle: float) -> tuple[float, float] | None:
        if angle not in self._scores:
            self._scores[angle] = self._nulls.score(angle)
        return self._scores[angle]

    def _grid(self, longest: float) -> list[float]:
        """Angles that are close together where the statistics can change fast."""
        angles, radius = [-END], 1e-6
        while angles[-1] < END:
            # Where the covariance is singular, the steps grow until it is not.
            radius = self._nulls.radius(angles[-1]) or 2 * radius
            steps = math.ceil(max(3, radius / 2 / longest))
            angles += np.linspace(angles[-1], angles[-1] + radius / 2, steps + 1)[1:].tolist()
        return [angle for angle in angles if angle < END]

    def _with_extremes(self, angles: list[float]) -> list[float]:
        """With those at which Anderson-Rubin's statistic is level, where narrow pieces lie."""

        def score(angle: float) -> float:
            return (self._score(angle) or (0.0, 0.0))[1]

        probes = wrapped(angles)
        probes = wrapped(probes + dips(score, probes))
        return wrapped(
            probes + [root(score, a, b) for a, b in pairwise(probes) if score(a) * score(b) < 0]
        )

    def _pvalue_at(self, angle: float) -> float:
        """Where the covariance is singular at a single beta, the statistic is infinite."""
        try:
            return self._test(angle)[1]
        except InputError:
            # This raises too if it is singular everywhere.
            self._test(angle + 0.5)
            return 0.0

    @cached_property
    def intervals(self) -> Intervals:
        """The confidence set, as a list of (low, high). It may be empty, or have infinite ends."""
        known, key = self._fit.sets, self._set_key()
        if key not in known:
            known[key] = self._invert()
        return list(known[key])

    def _set_key(self) -> Hashable:
        return self._name, self._subject, self.alpha, self.impose_null

    def _invert(self) -> Intervals:
        margin = cache(
            lambda angle: self._pvalue_at(abs(angle) if angle == -END else angle) - self.alpha
        )
        probes = self._probes(margin)
        crossed = [(a, b) for a, b in pairwise(probes) if (margin(a) >= 0) != (margin(b) >= 0)]
        ends = [self._nulls.beta(root(margin, *bracket)) for bracket in crossed]
        return pieces(ends, margin(END) >= 0)

    def __repr__(self) -> str:
        return (
            f"{self._name} test of {self._subject} = {self.beta:g}: statistic "
            f"{self.statistic:.4g}, p-value {self.pvalue:.4g}\n"
            f"{100 * (1 - self.alpha):g}% confidence set: "
            + "\n".join([format_set(self.intervals), *self.notes])
        )


def pvalue_curve(test: InvertibleTest, betas: Iterable[float]) -> list[float]:
    return [test._pvalue_at(test._nulls.angle(beta)) for beta in betas]


def can_reject(test: RobustTestBase) -> bool:
    return not test._is_powerless()


class AndersonRubinLimit(NamedTuple):
    restrictions: int
    df: int | None
    """The denominator's degrees of freedom, or None for the chi-square."""

    def critical_value(self, alpha: float) -> float:
        """On the chi-square scale."""
        from scipy import special

        k, df = self
        if df is None:
            return float(special.chdtri(k, alpha))
        return float(df / special.betaincinv(df / 2, k / 2, alpha) - df)

    def test(self, s: float) -> tuple[float, float]:
        from scipy import special

        k, df = self
        return s / k, float(special.chdtrc(k, s) if df is None else special.fdtrc(k, df, s / k))


def anderson_rubin_limit(fit: Statistics, impose_null: bool, free: int = 0) -> AndersonRubinLimit:
    """With so many `free` coefficients, which cost degrees of freedom only under iid errors."""
    iid, k = fit.outline.options.iid, fit.core.k
    df = None if impose_null and not iid else fit.core.degrees_of_freedom(k)
    return AndersonRubinLimit(k - free * iid, df)


class AndersonRubin(InvertibleTest):
    """The Anderson-Rubin test at one beta, and its exact confidence set.

    Attributes:
        statistic: On the F scale.
        pvalue: For the null that the coefficient is that beta.
    """

    _name = "Anderson-Rubin"

    @cached_property
    def _limit(self) -> AndersonRubinLimit:
        return anderson_rubin_limit(self._fit, self.impose_null, self._fit.outline.endogenous - 1)

    def _least_critical_value(self) -> float:
        return self._limit.critical_value(self.alpha)

    def _test(self, angle: float) -> tuple[float, float]:
        known = self._scores.get(angle)
        s = known[0] if known else self._nulls.s(angle)
        if s is None:
            raise self._undefined()
        return self._limit.test(s)

    def _probes(self, margin: Callable[[float], float]) -> list[float]:
        if self._fit.core.is_sparse or (
            self._fit.core.k > _MOST_FOR_EIGENVALUES and not self._fit.outline.options.iid
        ):
            # Between its extremes, the statistic crosses any level at most once.
            return self._with_extremes(self._grid(math.pi / 32))
        crossings = self._nulls.crossings(self._least_critical_value())
        if crossings is None:
            raise self._undefined()
        # The roots are polished between these, so the ends do not carry the eigensolver's error.
        between = [(a + b) / 2 for a, b in pairwise(wrapped(crossings))]
        beside = [angle + step for angle in crossings for step in (-1e-8, 1e-8)]
        estimate = self._nulls.angle(self._fit.estimates["liml"][0].coef)
        return wrapped(filter(math.isfinite, [*between, *beside, estimate]))


class BootstrapAndersonRubin(AndersonRubin):
    """The reduced form's `statistic`, with the wild cluster bootstrap's `pvalue` and set."""

    _name = "Bootstrap Anderson-Rubin"

    def __init__(self, fit: Statistics, beta: float, alpha: float, draws: WildDraws) -> None:
        self._draws = draws
        super().__init__(fit, beta, alpha, True)

    def _find_nulls(self) -> Any:
        return _core.Nulls.of(self._fit.core, False)

    def _test(self, angle: float) -> tuple[float, float]:
        return super()._test(angle)[0], self._draws.pvalues([angle])[0]

    def _set_key(self) -> Hashable:
        return self._draws.key(self.alpha)

    def _invert(self) -> Intervals:
        # Narrow pieces lie where the observed statistic is least.
        return self._draws.invert(self.alpha, lambda: self._with_extremes(self._grid(math.pi / 32)))

    def _is_powerless(self) -> bool:
        return self._draws.least_pvalue > self.alpha

    def _on_power(self) -> list[str]:
        def without_null() -> bool | None:
            return AndersonRubin(self._fit, self.beta, self.alpha, False)._is_bounded(False)

        return power.on_bootstrap(self._fit, self._draws, self.alpha, without_null)
