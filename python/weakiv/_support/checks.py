"""Checks on arguments, with messages that give the remedy."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core import InputError
from .types import Floats
from .words import quoted, suggestion


@contextmanager
def within(place: str) -> Iterator[None]:
    """Says where a refusal arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    if isinstance(value, str) and value.lower() in options:
        return value.lower()
    listed = ", ".join(map(repr, options))
    shown = repr(value) if np.isscalar(value) or value is None else f"a {type(value).__name__}"
    raise InputError(f"{name} must be one of {listed}, not {shown}.{suggestion(value, options)}")


def tau(value: Any, low: float = 0) -> float:
    """Above one it is valid, but far more often a percentage, which would pass any instrument."""
    share = number("tau", value, low)
    if share > 1:
        warnings.warn(
            f"tau={share:g} tolerates a bias of {share:g} times the benchmark. For {share:g}%, "
            f"pass tau={share / 100:g}.",
            stacklevel=4,
        )
    return share


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A real number strictly between `low` and `high`."""
    real = isinstance(value, (float, int, np.floating, np.integer)) and not isinstance(value, bool)
    if real and low < value < high:
        return float(value)
    span = ""
    if low > -math.inf:
        span = f" between {low:g} and {high:g}" if high < math.inf else f" above {low:g}"
    raise InputError(f"{name} must be a finite number{span}, not {value!r}.")


def whole(name: str, value: Any, least: int, most: int = 2**53) -> int:
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        value = int(value)
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool):
        if least <= value <= most:
            return int(value)
        if value > most:
            raise InputError(f"{name} must be at most {most:,}, not {value!r}.")
    raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def flag(name: str, value: object) -> bool:
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}.")


def optional_flag(name: str, value: object) -> bool | None:
    if value is None or isinstance(value, (bool, np.bool_)):
        return None if value is None else bool(value)
    raise InputError(f"{name} must be True, False or None, not {value!r}.")


def require_one(method: str, regressors: Sequence[str], remedy: str) -> None:
    if len(regressors) > 1:
        raise InputError(
            f"{method} needs one endogenous regressor, but this model has {len(regressors)}: "
            f"{quoted(regressors)}. {remedy}"
        )


def seed(value: object) -> int:
    """The seed as given, or a fresh one for None."""
    if value is None:
        return int(np.random.default_rng().integers(2**63))
    return whole("seed", value, 0, 2**64 - 1)


def floats(name: str, value: Any) -> Floats:
    """An array of float64, which is `value` itself where possible. Masked entries are missing."""
    try:
        array = np.asanyarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None
    if type(array) is not np.ndarray:
        array = np.asarray(np.ma.filled(array, np.nan))
    return array if array.flags.aligned else array.copy()


def covariance(name: str, value: Any, definite: bool = True) -> Floats:
    """A symmetric, positive definite or semidefinite matrix, whatever the units of its rows."""
    matrix = floats(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds a missing or infinite value. Every entry must be finite.")
    size = np.sqrt(np.abs(matrix.diagonal()))
    size[size == 0] = 1
    scaled = matrix / size / size[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-7:
        raise InputError(f"{name} is not symmetric. If that is rounding, pass (m + m.T) / 2.")
    if np.linalg.eigvalsh(scaled)[0] <= (1e-14 if definite else -1e-10):
        kind = "definite" if definite else "semidefinite"
        raise InputError(
            f"{name} is not positive {kind}. Check that its variances are positive, and that no "
            "correlation reaches one."
        )
    return (matrix + matrix.T) / 2
