"""The entry points that need no data."""

from typing import Any

import numpy as np

from .. import _core
from .._core import InputError
from .._support import checks


def bias_bound(w: Any, sigma: Any = None) -> float:
    """The largest Nagar bias of a GMM estimator, relative to a benchmark.

    Args:
        w: The 2k by 2k covariance of the weighted reduced-form and first-stage scores.
        sigma: The 2 by 2 covariance of the two residuals. With it the benchmark is the worst OLS
            bias, which gives B_LS. Without it, the benchmark is Montiel Olea and Pflueger's.

    Example:
        >>> import numpy as np, weakiv
        >>> w = np.kron([[1, 0.5], [0.5, 1]], np.eye(4))  # iid errors, four instruments
        >>> round(weakiv.bias_bound(w), 3)
        0.5
    """
    w = checks.covariance("w", w, definite=False)
    k, odd = divmod(len(w), 2)
    if odd or not w[k:, k:].any():
        raise InputError(f"w must be 2k by 2k with a nonzero W2, but its shape is {w.shape}.")
    against = np.einsum("aibi->ab", w.reshape(2, k, 2, k))
    if sigma is not None:
        against = checks.covariance("sigma", sigma)
        if against.shape != (2, 2):
            raise InputError(f"sigma must be 2 by 2, but its shape is {against.shape}.")
    return _core.bias_bound(w[:k, k:], w[k:, k:], against.flat[[0, 1, 3]].tolist())


def set_threads(n: int | None) -> None:
    """Cap the threads of later calls. None restores the default: OMP_NUM_THREADS, or every core.

    Results are the same, bit for bit, at any count.

    Example:
        >>> import weakiv
        >>> weakiv.set_threads(1)
        >>> weakiv.set_threads(None)
    """
    _core.set_threads(0 if n is None else checks.whole("The number of threads", n, 1, 1024))
