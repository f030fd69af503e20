"""The conditional likelihood ratio test."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from .._core import InputError
from .._support.types import Floats
from .intervals import END, dips, wrapped
from .robust_sets import InvertibleTest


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
    cuts = np.unique(np.concatenate([np.linspace(0, END, 5), by_k, by_j]))
    widths = np.diff(cuts)[:, None]
    t = cuts[:-1, None] + widths * nodes
    density = math.sqrt(2 / math.pi) * root * np.cos(t) * np.exp(-statistic * np.sin(t) ** 2 / 2)
    beyond = special.chdtrc(k - 1, (statistic + r) * np.cos(t) ** 2)
    return min(1.0, tail + float((density * beyond * widths * weights).sum()))


class ConditionalLikelihoodRatio(InvertibleTest):
    """The conditional likelihood ratio test at one beta, and its confidence set.

    Attributes:
        statistic: On the chi-square scale.
        pvalue: Conditional on the strength of the instruments.
    """

    _name = "CLR"

    def _undefined(self) -> InputError:
        fit = self._fit
        if fit.core.k < fit.clusters <= 2 * fit.core.k:
            return InputError(
                f"The CLR test is undefined, because its covariance is singular: {fit.clusters} "
                f"clusters are too few for {fit.core.k} instruments. Use anderson_rubin()."
            )
        if fit.may_be_indefinite:
            return InputError(
                f"The CLR test is undefined, because the {fit.variance_name} covariance of both "
                "stages' scores is singular or indefinite. Use anderson_rubin(), which needs only "
                "part of it."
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
