"""Anderson-Rubin tests with several regressors: of all coefficients, and of one."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._core import InputError
from .._support import checks
from .._support.words import quoted
from .bootstrap import WildDraws
from .intervals import Intervals, dips, wrapped
from .robust_sets import AndersonRubin, BootstrapAndersonRubin, RobustTestBase, anderson_rubin_limit
from .statistics import Statistics

_GRID = 48
_MOST_ROUNDS = 8


def _coefficients(beta: Any, names: list[str]) -> list[float]:
    if isinstance(beta, Mapping) or hasattr(beta, "to_dict"):
        named = dict(beta)
        # A Series with no names of its own is matched by position.
        by_position = list(named) == list(range(len(names)))
        beta = list(named.values()) if by_position else [named.pop(n, None) for n in names]
        if not by_position and (named or None in beta):
            beta = []
    elif np.isscalar(beta) and beta == 0:
        beta = [0.0] * len(names)
    if (
        not hasattr(beta, "__len__")
        or np.asarray(beta, object).shape != (len(names),)
        or not all(map(np.isscalar, beta))
    ):
        raise InputError(
            f"The joint test needs a coefficient for each of {quoted(names, len(names))}. Pass a "
            f"list in that order, or test one, as with regressor={names[0]!r}."
        )
    return [checks.number(f"beta for '{n}'", b) for n, b in zip(names, beta, strict=True)]


class JointAndersonRubin(RobustTestBase):
    """`statistic` on the F scale and `pvalue`, for the null on every coefficient."""

    _name = "Anderson-Rubin"

    def __init__(self, fit: Statistics, beta: Any, alpha: float, impose_null: bool) -> None:
        super().__init__(fit, alpha, impose_null)
        self.beta = _coefficients(beta, fit.outline.regressors)
        self._limit = anderson_rubin_limit(fit, self.impose_null)
        criterion = _core.Criterion.of(fit.core, self.impose_null)
        if criterion is None or (s := criterion.joint(self.beta)) is None:
            raise self._undefined()
        self.statistic, self.pvalue = self._limit.test(s)
        self._repaired = criterion.repaired

    def _least_critical_value(self) -> float:
        return self._limit.critical_value(self.alpha)

    @property
    def intervals(self) -> Intervals:
        raise InputError(
            "A joint test has no intervals. For one coefficient's set, pass "
            f"regressor={self._fit.outline.regressors[0]!r} or another."
        )

    def __repr__(self) -> str:
        pairs = zip(self._fit.outline.regressors, self.beta, strict=True)
        null = ", ".join(f"{name} = {beta:g}" for name, beta in pairs)
        line = f"{self._name} test of {null}: statistic {self.statistic:.4g}, p-value "
        return "\n".join([f"{line}{self.pvalue:.4g}", *self.notes])


class _Nulls:
    """Those on one coefficient, with the others at their most favourable values."""

    def __init__(self, criterion: _core.Criterion, position: int) -> None:
        self.repaired, self.best_angles = (
            criterion.repaired,
            partial(criterion.best_angles, position),
        )
        self.angle, self.beta = (
            partial(criterion.angle, position),
            partial(criterion.beta, position),
        )
        self.s, self.settle = (
            partial(criterion.least, position),
            partial(criterion.settle, position),
        )


class SubvectorAndersonRubin(AndersonRubin):
    """`statistic` on the F scale, `pvalue`, and the set `intervals`, for one coefficient."""

    def __init__(
        self, fit: Statistics, beta: float, alpha: float, impose_null: bool, regressor: str
    ) -> None:
        self._position, self._subject = fit.position(regressor), regressor
        super().__init__(fit, beta, alpha, impose_null)

    def _variant(self, impose_null: bool) -> "SubvectorAndersonRubin":
        return SubvectorAndersonRubin(self._fit, self.beta, self.alpha, impose_null, self._subject)

    def _find_nulls(self) -> _Nulls | None:
        criterion = _core.Criterion.of(self._fit.core, self.impose_null)
        if criterion is None:
            return None
        nulls = _Nulls(criterion, self._position)
        nulls.settle(nulls.angle(self.beta))
        return nulls

    def _invert(self) -> Intervals:
        """A missed minimum would end a piece too early, so each end gets a thorough search."""
        for _ in range(_MOST_ROUNDS):
            found = super()._invert()
            ends = [
                self._nulls.angle(end) for piece in found for end in piece if math.isfinite(end)
            ]
            if not sum(map(self._nulls.settle, ends)):
                break
        return found

    def _probes(self, margin: Callable[[float], float]) -> list[float]:
        # Each piece of the set holds a local minimum, so the grid need only find the gaps.
        grid = np.linspace(-math.pi / 2, math.pi / 2, _GRID + 1)[1:-1].tolist()
        probes = wrapped(grid + self._nulls.best_angles())
        return wrapped(probes + dips(margin, probes))


def anderson_rubin(
    fit: Statistics,
    beta: Any = 0.0,
    alpha: float = 0.05,
    impose_null: bool = True,
    regressor: str | None = None,
    bootstrap: int | None = None,
    seed: int | None = 0,
) -> AndersonRubin | JointAndersonRubin:
    """The form of the test that the fit and the arguments call for."""
    if regressor is not None:
        fit.position(regressor)
    if bootstrap is not None:
        draws = WildDraws(fit, bootstrap, seed)
        if not checks.flag("impose_null", impose_null):
            raise InputError("The bootstrap imposes the null on its draws. Drop impose_null=False.")
        return BootstrapAndersonRubin(fit, beta, alpha, draws)
    if regressor is None:
        return (JointAndersonRubin if fit.several else AndersonRubin)(fit, beta, alpha, impose_null)
    if fit.several:
        return SubvectorAndersonRubin(fit, beta, alpha, impose_null, regressor)
    return AndersonRubin(fit, beta, alpha, impose_null)
