"""Stock and Yogo's critical values for 2SLS, computed for any number of instruments."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._core import InputError
from .._support import checks
from .critical import scaled_quantile

_WALD_LEVEL = 0.05


def _wald_size(k: int, concentration: float) -> float:
    """The rejection rate of the 2SLS Wald test when the two errors are perfectly correlated.

    With a the root of the concentration, w a normal about a, and q a chi2(k - 1), it rejects where
    (w^2 + q - a w)^2 (w^2 + q) > c a^2 w^2. That is integrated exactly over w, and then over q.
    """
    from scipy import special

    grid = np.linspace(-6, 6, 241) if k > 1 else np.zeros(1)
    weights, a = np.exp(-(grid**2) / 2), math.sqrt(concentration)
    q = special.chdtri(k - 1, special.ndtr(grid)) / concentration if k > 1 else grid
    c, one = special.chdtri(1, _WALD_LEVEL) / concentration, np.ones_like(q)
    # The sextic in w / a, as a companion matrix for each q.
    companion = np.tile(np.eye(6, k=-1), (len(q), 1, 1))
    lower = [-2 * one, 1 + 3 * q, -4 * q, q + 3 * q**2 - c, -2 * q**2, q**3]
    companion[:, 0] = -np.column_stack(lower)
    roots = np.linalg.eigvals(companion)
    ends = special.ndtr(a * (np.sort(np.where(roots.imag == 0, roots.real, np.inf)) - 1))
    accepted = (ends[:, 1::2] - ends[:, ::2]).sum(axis=1)
    return 1 - float(accepted @ weights / weights.sum())


def _concentration(worst: Callable[[float], float], target: float, start: float) -> float:
    """Where a distortion that falls with the concentration reaches `target`."""
    from scipy import optimize

    high = start
    while worst(high) > target:
        high *= 4
    low = high / 4
    while worst(low) < target:
        if (low := low / 4) < 1e-9:
            return 0.0
    return float(optimize.brentq(lambda m: worst(m) - target, low, 4 * low, rtol=1e-10))


@lru_cache(maxsize=256)
def _critical_value(k: int, bias: float | None, size: float | None, alpha: float) -> float:
    from scipy import special

    if bias is not None:
        m = _concentration(lambda m: special.hyp1f1(1, k / 2, -m / 2), bias, k / bias)
    else:
        m = _concentration(lambda m: _wald_size(k, m), size or 0.0, 4.0 * k * k)
    return float(scaled_quantile(alpha, k, m / k))


def stock_yogo(
    k: int, *, bias: float | None = None, size: float | None = None, alpha: float = 0.05
) -> float:
    """The critical value of the non-robust F for 2SLS. It holds only with iid errors.

    Args:
        k: The number of instruments.
        bias: The bias relative to OLS that can be tolerated. Needs at least two instruments.
        size: Or, the true size of a nominal 5% Wald test that can be tolerated.
        alpha: The level of the weak-instrument test.

    Example:
        >>> import weakiv
        >>> round(weakiv.stock_yogo(1, size=0.1), 1)
        16.6
    """
    k, alpha = checks.whole("k", k, 1, 100_000), checks.number("alpha", alpha, 0, 1)
    if (bias is None) == (size is None):
        raise InputError("Give exactly one of bias and size, as in stock_yogo(3, bias=0.1).")
    if size is not None:
        return _critical_value(k, None, checks.number("size", size, _WALD_LEVEL + 1e-3, 1), alpha)
    if k == 1:
        raise InputError("With one instrument 2SLS has no mean, and so no bias. Use size= instead.")
    return _critical_value(k, checks.number("bias", bias, 1e-4, 1), None, alpha)
