"""Tests that stay valid with weak instruments, and their confidence sets.

The core puts beta on a half circle of angles, whose two ends are infinite beta.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import InputError
from .._support import checks
from .._support.types import Floats
from .._support.words import count
from .statistics import Statistics

_END = math.pi / 2
# Up to here, an eigenvalue problem of size 2k gives the ends of the Anderson-Rubin set.
_MOST_FOR_EIGENVALUES = 200
Intervals = list[tuple[float, float]]


def wrapped(angles: Iterable[float]) -> list[float]:
    return sorted(
        {-_END, _END, *(a if abs(a) < _END else (a + _END) % math.pi - _END for a in angles)}
    )


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy import optimize

    return float(optimize.brentq(function, low, high, xtol=1e-16, maxiter=500))


def dips(function: Callable[[float], float], probes: list[float]) -> list[float]:
    """Where `function` comes nearest to zero, or crosses it twice, between probes of one sign."""
    from scipy import optimize

    found = []
    for a, b, c in zip([probes[-2] - math.pi, *probes], probes, probes[1:], strict=False):
        side = math.copysign(1, function(b))
        if side * function(b) < min(side * function(a), side * function(c)):
            # Centred, since the search's tolerance is relative.
            dip = optimize.minimize_scalar(
                lambda t, side=side, b=b: side * function(b + t),
                bounds=(a - b, c - b),
                options={"xatol": 1e-4 * (c - a)},
            )
            found.append(b + float(dip.x))
    return found


def format_set(intervals: Intervals) -> str:
    def piece(low: float, high: float) -> str:
        left, right = "(" if math.isinf(low) else "[", ")" if math.isinf(high) else "]"
        # A narrow piece needs more digits to show its width.
        digits = next((d for d in range(4, 12) if high - low >= abs(low) * 10 ** (2 - d)), 12)
        return f"{left}{low:.{digits}g}, {high:.{digits}g}{right}"

    return " and ".join(piece(*interval) for interval in intervals) or "empty"


class RobustTestBase:
    """What the tests share: their options, notes and refusals."""

    _name: str
    statistic: float
    pvalue: float

    def __init__(self, fit: Statistics, alpha: float, impose_null: bool) -> None:
        self._fit, self.impose_null = fit, checks.flag("impose_null", impose_null)
        self.alpha = checks.number("alpha", alpha, 0, 1)

    def _notes(self, repaired: bool) -> list[str]:
        clipped = "The two-way covariance was indefinite at some beta, so it was clipped."
        return [clipped] * repaired + self._on_power()

    def _least_critical_value(self) -> float:
        """On the chi-square scale."""
        raise NotImplementedError

    def _ceiling(self) -> tuple[float, str]:
        return self._fit.ceiling() if self.impose_null else (math.inf, "")

    def _is_powerless(self) -> bool:
        return not self._fit.two_way and self._ceiling()[0] <= self._least_critical_value()

    def _on_power(self) -> list[str]:
        (ceiling, named), k = self._ceiling(), self._fit.core.k
        if ceiling > 1.5 * self._least_critical_value():
            return []
        start = f"With {named} and {count(k, 'instrument')}, the {self._name} test"
        if self._is_powerless():
            return [f"{start} cannot reject: its set is the whole line whatever the data."]
        return [f"{start} has little power, so a wide set need not mean a weak first stage."]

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
        self.notes = self._notes(self._nulls.repaired)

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
        angles, radius = [-_END], 1e-6
        while angles[-1] < _END:
            # Where the covariance is singular, the steps grow until it is not.
            radius = self._nulls.radius(angles[-1]) or 2 * radius
            steps = math.ceil(max(3, radius / 2 / longest))
            angles += np.linspace(angles[-1], angles[-1] + radius / 2, steps + 1)[1:].tolist()
        return [angle for angle in angles if angle < _END]

    def _with_extremes(self, angles: list[float]) -> list[float]:
        """With those at which Anderson-Rubin's statistic is level, where narrow pieces lie."""

        def score(angle: float) -> float:
            return (self._score(angle) or (0.0, 0.0))[1]

        probes = wrapped(angles)
        probes = wrapped(probes + dips(score, probes))
        return wrapped(
            probes + [_root(score, a, b) for a, b in pairwise(probes) if score(a) * score(b) < 0]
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
        """The confidence set, as (low, high) pieces. It may be empty or unbounded."""
        return self._invert()

    def _invert(self) -> Intervals:
        margin = cache(
            lambda angle: self._pvalue_at(abs(angle) if angle == -_END else angle) - self.alpha
        )
        probes = self._probes(margin)
        crossed = [(a, b) for a, b in pairwise(probes) if (margin(a) >= 0) != (margin(b) >= 0)]
        ends = [self._nulls.beta(_root(margin, *bracket)) for bracket in crossed]
        if margin(_END) >= 0:
            ends = [-math.inf, *ends, math.inf]
        return list(zip(ends[::2], ends[1::2], strict=True))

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
    """`statistic` on the F scale, `pvalue`, and the exact set `intervals`."""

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


@cache
def _quadrature(k: int) -> tuple[Floats, Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1], and the quantiles of chi2(k - 1) to cut at."""
    from scipy import special

    nodes, weights = np.polynomial.legendre.leggauss(16)
    quantiles = special.chdtri(k - 1, special.ndtr(np.arange(-8.0, 8.0, 1.5)))
    return (nodes + 1) / 2, weights / 2, quantiles


def clr_pvalue(statistic: float, r: float, k: int) -> float:
    """P(K / m + J / (m + r) > 1) at the statistic m, for chi-squares K and J with 1 and k - 1."""
    from scipy import special

    tail = float(special.chdtrc(1, statistic))
    if k == 1 or statistic <= 0:
        return tail
    # With K = m sin(t)^2 the integrand is smooth. Panels end where either factor changes fast.
    nodes, weights, quantiles = _quadrature(k)
    root = math.sqrt(statistic)
    by_k = np.arcsin(np.minimum(np.arange(1.0, 40.0, 3.0) / root, 1))
    by_j = np.arccos(np.sqrt(np.minimum(quantiles / (statistic + r), 1)))
    cuts = np.unique(np.concatenate([np.linspace(0, _END, 5), by_k, by_j]))
    widths = np.diff(cuts)[:, None]
    t = cuts[:-1, None] + widths * nodes
    density = math.sqrt(2 / math.pi) * root * np.cos(t) * np.exp(-statistic * np.sin(t) ** 2 / 2)
    beyond = special.chdtrc(k - 1, (statistic + r) * np.cos(t) ** 2)
    return min(1.0, tail + float((density * beyond * widths * weights).sum()))


class ConditionalLikelihoodRatio(InvertibleTest):
    """`statistic` on the chi-square scale, `pvalue`, and the set `intervals`."""

    _name = "CLR"

    def _undefined(self) -> InputError:
        fit = self._fit
        if fit.core.k < fit.clusters <= 2 * fit.core.k:
            return InputError(
                f"The CLR test is undefined, because its covariance is singular: {fit.clusters} "
                f"clusters are too few for {fit.core.k} instruments. Use anderson_rubin()."
            )
        if fit.two_way:
            return InputError(
                "The CLR test is undefined, because the two-way covariance of both stages' scores "
                "is singular or indefinite. Use anderson_rubin(), which needs only part of it."
            )
        return super()._undefined()

    def _least_critical_value(self) -> float:
        from scipy import special

        return float(special.chdtri(1, self.alpha))

    @cached_property
    def _total(self) -> float | None:
        return self._nulls.total()

    def _parts(self, angle: float) -> tuple[float, float, float]:
        """k times Anderson-Rubin, the root of the score statistic, and the rank statistic."""
        parts = self._score(angle)
        if parts and self._fit.core.k == 1:
            return parts[0], math.sqrt(parts[0]), 0.0
        if parts is None or self._total is None:
            raise self._undefined()
        return *parts, max(self._total - parts[0], 0.0)

    def _test(self, angle: float) -> tuple[float, float]:
        s, score, r = self._parts(angle)
        root = math.sqrt((s - r) ** 2 + 4 * r * score**2)
        # The second form avoids cancellation when the instruments are strong.
        statistic = (s - r + root) / 2 if s >= r else 2 * r * score**2 / (root + r - s)
        return statistic, clr_pvalue(statistic, r, self._fit.core.k)

    def _probes(self, margin: Callable[[float], float]) -> list[float]:
        if self._fit.core.k == 1:
            crossings = self._nulls.crossings(self._least_critical_value()) or []
            return wrapped((a + b) / 2 for a, b in pairwise(wrapped(crossings)))
        (liml,), (tsls,) = self._fit.estimates["liml"], self._fit.estimates["2sls"]
        near = [
            e.coef + e.se * step for e in (liml, tsls) for step in np.sinh(np.arange(-5, 5.1, 0.25))
        ]
        angles = [self._nulls.angle(beta) for beta in near if math.isfinite(beta)]
        probes = self._with_extremes(self._grid(math.pi / 256) + angles)
        return wrapped(probes + dips(margin, probes))
