"""The grouped-data model: tests from group summaries, and population designs."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from . import _checks, _core
from ._core import InputError
from ._design import CoreTerm, Outline
from ._fit import Fit
from ._options import Options
from ._table import library
from ._types import Floats


def _by_group(name: str, value: Any, names: Sequence[str], shape: tuple[int, ...]) -> Floats:
    """An array with one finite entry of this shape for each group."""
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    _group_names(name, value)
    entries = [
        _checks.floats(f"{name} of {group}", v) for group, v in zip(names, value, strict=False)
    ]
    for group, entry in zip(names, entries, strict=False):
        if entry.shape != shape:
            wanted = " by ".join(map(str, shape)) or "one number"
            raise InputError(f"{name} of {group} has shape {entry.shape}, but must be {wanted}.")
        if not np.isfinite(entry).all():
            raise InputError(f"{name} of {group} is missing or infinite. Give a finite value.")
    if len(value) != len(names):
        short = len(value) < len(names)
        odd = f"{names[len(value)]} has none" if short else f"group {len(names) + 1} is only there"
        raise InputError(f"{name} has {len(value)} entries for {len(names)} groups: {odd}.")
    return np.array(entries)


def _group_names(name: str, value: Any) -> list[str]:
    sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    if not sized or not len(value) or isinstance(value, (Mapping, set, str)):
        raise InputError(f"{name} must be a list or array with one entry for each group.")
    return [f"group {g + 1} (index {g})" for g in range(len(value))]


def fit_groups(
    sizes: Any,
    means: Any,
    covariances: Any,
    *,
    intercept: bool = True,
    ddof: int = 1,
    small_sample: bool = True,
) -> Fit:
    """The robust fit of ``y ~ 1 | x ~ C(group)``, from group summaries alone.

    Args:
        sizes: The rows in each group. The index of a pandas Series names the groups.
        means: G by 2: the means of (y, x).
        covariances: G by 2 by 2: the covariances of (y, x) within each group. The 2G by 2 frame
            from pandas' ``groupby().cov()`` also serves.
        intercept: False gives the paper's model, with no constant.
        ddof: The covariances were divided by the size less this. One is pandas' default.
        small_sample: As in `fit`.
    """
    import pandas as pd

    names = _group_names("sizes", sizes)
    columns, given = list(getattr(means, "columns", ["y", "x"])), {"sizes": sizes, "means": means}
    indexes = {name: value.index for name, value in given.items() if library(value) == "pandas"}
    if isinstance(covariances, pd.DataFrame) and covariances.shape == (2 * len(names), 2):
        if isinstance(means, pd.DataFrame) and list(covariances.columns) != columns:
            raise InputError("means and covariances must have the same columns: y, and then x.")
        if covariances.index.nlevels > 1:
            indexes["covariances"] = covariances.index[::2].droplevel(-1)
        covariances = covariances.to_numpy().reshape(-1, 2, 2)
    labels = _common_labels(indexes)
    if labels is None or len(labels) != len(names):
        labels = pd.RangeIndex(len(names))
    else:
        names = [f"group {label!r}" for label in labels.tolist()]
    counts = _by_group("sizes", sizes, names, ()).tolist()
    counts = [_checks.whole(f"The size of {g}", n, 2) for g, n in zip(names, counts, strict=True)]
    means = _by_group("means", means, names, (2,))
    covariances = _by_group("covariances", covariances, names, (2, 2))
    ddof, rows = _checks.whole("ddof", ddof, 0, 1), []
    for group, n, mean, matrix in zip(names, counts, means, covariances, strict=True):
        matrix = _checks.covariance(f"The covariance of {group}", matrix, definite=False)
        rows.append([*mean, *(matrix.flat[[0, 1, 3]] * (n - ddof) / n)])

    intercept = _checks.flag("intercept", intercept)
    options = Options(small_sample=_checks.flag("small_sample", small_sample))
    core = _core.fit_summaries(counts, rows, intercept, options.small_sample)
    label = str(labels.name or "group")
    term = CoreTerm(f"C({label})", "Instrument", 0, None)
    outline = Outline(tuple(map(str, columns)), (label,), (term,), intercept, options)
    return Fit(
        core, outline, [labels], ["OLS has no standard error: it needs more than summaries."]
    )


def _common_labels(indexes: dict[str, Any]) -> Any:
    """The groups' names, on which every input that has any must agree."""
    import pandas as pd

    named = [(name, i) for name, i in indexes.items() if not isinstance(i, pd.RangeIndex) or i.name]
    for (first, ours), (second, theirs) in pairwise(named):
        for a, b in zip(ours.tolist(), theirs.tolist(), strict=False):
            if a != b:
                raise InputError(
                    f"{first} has group {a!r} where {second} has {b!r}. List the same groups in "
                    "the same order."
                )
    return named[0][1] if named else None


class GroupedDesign:
    """A population in which x = pi[g] + v and y = beta * x + u, in groups g.

    Args:
        pi: The mean of x in each group.
        sigma: G by 2 by 2: the covariance of (u, v) in each group.
        beta: The true coefficient.
        shares: The groups' probabilities, or any multiple of them. Equal by default.
        intercept: Whether the model is fitted with a constant. The paper's is not.
    """

    def __init__(
        self, pi: Any, sigma: Any, beta: float = 0.0, shares: Any = None, *, intercept: bool = False
    ) -> None:
        names = _group_names("pi", pi)
        self.pi = _by_group("pi", pi, names, ())
        matrices = zip(names, _by_group("sigma", sigma, names, (2, 2)), strict=True)
        self.sigma = np.array([_checks.covariance(f"sigma of {g}", m) for g, m in matrices])
        given = np.ones(len(names)) if shares is None else _by_group("shares", shares, names, ())
        for group, share in zip(names, given.tolist(), strict=True):
            _checks.number(f"The share of {group}", share, 0)
        self.shares = given / given.sum()
        self.beta, self.intercept = (
            _checks.number("beta", beta),
            _checks.flag("intercept", intercept),
        )
        self._binary = False
        if self.intercept and len(names) < 2:
            raise InputError("A constant leaves no instrument with one group. Use two or more.")
        for array in (self.pi, self.sigma, self.shares):
            array.flags.writeable = False

    @classmethod
    def binary(
        cls,
        pi: Any,
        correlation: Any,
        beta: float = 0.0,
        shares: Any = None,
        *,
        intercept: bool = True,
    ) -> "GroupedDesign":
        """A judge design: x is one with probability pi[g], and otherwise zero.

        u has a variance of one and the given `correlation` with x, one number or one for each
        group. Given x, it is normal.
        """
        names = _group_names("pi", pi)
        pi = _by_group("pi", pi, names, ())
        spread = [correlation] * len(names) if np.isscalar(correlation) else correlation
        sigma = []
        for group, p, rho in zip(
            names, pi.tolist(), _by_group("correlation", spread, names, ()).tolist(), strict=True
        ):
            variance = _checks.number(f"pi of {group}", p, 0, 1) * (1 - p)
            covariance = _checks.number(f"The correlation of {group}", rho, -1, 1) * variance**0.5
            sigma.append([[1, covariance], [covariance, variance]])
        design = cls(pi, sigma, beta, shares, intercept=intercept)
        design._binary = True
        return design

    def _weighted(self, n: int) -> dict[str, tuple[float, float]]:
        """Each estimator's concentration parameter and Nagar bias."""
        roots = np.sqrt(self.shares)
        c = np.sqrt(_checks.whole("n", n, 1)) * roots * self.pi
        uv, vv = self.sigma[:, 0, 1], self.sigma[:, 1, 1]
        out = {}
        # Omega is diag(omega), less the rank-one part that takes out the constant.
        for name, omega in {"2sls": np.ones_like(vv), "gmmf": 1 / vv}.items():
            taken = omega * roots / np.sqrt(omega @ self.shares) * self.intercept
            diagonal, fitted = omega - taken**2, omega * c - taken * (taken @ c)
            signal = float(c @ fitted)
            if signal <= 1e-24 * (omega @ c**2):
                out[name] = 0.0, float("nan")
                continue
            # c' Omega S12 Omega c, where S12 is the scores' covariance.
            along = (fitted**2) @ uv / signal
            out[name] = signal / float(diagonal @ vv), float(diagonal @ uv - 2 * along) / signal
        return out

    def concentration(self, n: int) -> dict[str, float]:
        """The concentration parameters of "2sls" and "gmmf" with n rows: the mean F less one."""
        return {name: pair[0] for name, pair in self._weighted(n).items()}

    def nagar_bias(self, n: int) -> dict[str, float]:
        """Nagar's approximation to the biases of "2sls" and "gmmf" with n rows."""
        weighted = self._weighted(n)
        if not weighted["2sls"][0]:
            raise InputError("The Nagar bias is undefined with no first stage. Change pi.")
        return {name: pair[1] for name, pair in weighted.items()}

    def __repr__(self) -> str:
        kind = "binary" if self._binary else "normal"
        settings = f"beta={self.beta:g}, intercept={self.intercept}"
        return f"<GroupedDesign: {len(self.pi)} groups, {kind} x, {settings}>"
