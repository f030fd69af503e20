"""The draws of the wild cluster bootstrap, and where it can run: see docs/sets.md."""

from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from .. import _core
from .._core import InputError
from .._support import checks
from .._support.words import count
from .intervals import END, Intervals, pieces, wrapped
from .statistics import Statistics

DRAWS = 9999
CALL = f"fit.anderson_rubin(bootstrap={DRAWS})"
# With more clusters for each instrument, the asymptotic set is as good.
_FEW_CLUSTERS = 20
# With more instruments, the draws take over a second.
_MOST_UNASKED = 10
_ANGLES, _HALVINGS = 256, 30


def why_no_bootstrap(fit: Statistics) -> str | None:
    """The cause and the remedy."""
    outline, k, plain = fit.outline, fit.core.k, "Use anderson_rubin() without it."
    if fit.core.largest_cluster_share is not None:
        return None
    if fit.several:
        return f"it needs one endogenous regressor. {plain}"
    if outline.options.by_shocks:
        return "it needs the regression on the shocks. Fit with method='bhj' and cluster=."
    if len(outline.clusters) != 1 or outline.options.lags is not None:
        return "it needs one-way clusters. Fit with cluster= one column, and no other covariance."
    if outline.source != "memory":
        return "the data came as a stream. Load the columns into memory, and fit again."
    if fit.clusters <= k:
        few = f"{count(fit.clusters, 'cluster')} are too few for {count(k, 'instrument')}"
        return f"{few}. Use fewer instruments."
    if fit.clusters > _core.MOST_CLUSTERS:
        return f"it takes at most {_core.MOST_CLUSTERS} clusters, not {fit.clusters:,}. {plain}"
    if k > _core.MOST_INSTRUMENTS:
        return f"it takes at most {_core.MOST_INSTRUMENTS} instruments, not {k:,}. Use fewer."
    return f"the fixed effects are so many that they were solved for iteratively. {plain}"


def is_advised(fit: Statistics) -> bool:
    """Whether it can run and reject, and has more power than the asymptotic test."""
    few = fit.clusters < _FEW_CLUSTERS * fit.core.k
    return few and not why_no_bootstrap(fit) and WildDraws(fit).least_pvalue <= 0.05


def is_quick(fit: Statistics) -> bool:
    return fit.core.k <= _MOST_UNASKED


class WildDraws:
    """They are made on first use, and serve every beta."""

    def __init__(self, fit: Statistics, draws: int = DRAWS, seed: int | None = 0) -> None:
        self._fit, self.count = fit, checks.whole("bootstrap", draws, 1, 10**7)
        self._seed = checks.seed(seed)
        if cause := why_no_bootstrap(fit):
            raise InputError(f"The bootstrap cannot run: {cause}")

    def __reduce__(self) -> tuple[type, tuple[Statistics, int, int]]:
        return WildDraws, (self._fit, self.count, self._seed)

    @property
    def least_pvalue(self) -> float:
        """The data tie with their own signs, and with the opposite ones."""
        return max(2.0 ** (1 - self._fit.clusters), 1 / (1 + self.count))

    @cached_property
    def _nulls(self) -> _core.Nulls:
        if (nulls := _core.Nulls.of(self._fit.core, False)) is None:
            raise InputError(f"The bootstrap cannot run: {self._fit.singular_cause()}.")
        return nulls

    @cached_property
    def _draws(self) -> _core.Bootstrap:
        return _core.Bootstrap(self._nulls, self.count, self._seed)

    def key(self, alpha: float) -> Hashable:
        """That of the set among a fit's."""
        return "bootstrap", alpha, self.count, self._seed

    def pvalues(self, angles: list[float]) -> list[float]:
        return self._draws.pvalues(angles)

    def is_bounded(self, alpha: float) -> bool:
        if (known := self._fit.sets.get(self.key(alpha))) is not None:
            return bool(np.isfinite(known).all())
        return self.pvalues([END])[0] <= alpha

    def invert(self, alpha: float, extremes: Callable[[], list[float]]) -> Intervals:
        """`extremes` gives angles that the search for several instruments must try."""
        if self.least_pvalue > alpha:
            return pieces([], True)
        if self._fit.core.k == 1:
            unbounded, ends = self._draws.crossings(alpha)
            return pieces([self._nulls.beta(angle) for angle in ends], unbounded)
        angles = np.array(wrapped([*np.linspace(-END, END, _ANGLES + 1)[1:-1], *extremes()]))
        inside = np.array(self.pvalues(angles[1:].tolist())) > alpha
        inside = np.append(inside[-1], inside)
        crossed = np.flatnonzero(inside[1:] != inside[:-1])
        low, high = angles[crossed], angles[crossed + 1]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = (np.array(self.pvalues(middle.tolist())) > alpha) == inside[crossed]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return pieces([self._nulls.beta(angle) for angle in (low + high) / 2], bool(inside[0]))
