"""The grouped-data model as a population."""

from typing import Any

import numpy as np

from .._core import InputError
from .._input.summaries import by_group, group_names
from .._support import checks


class GroupedDesign:
    """A population in which x = pi[g] + v and y = beta * x + u, in groups g.

    Args:
        pi: The mean of x in each group.
        sigma: G by 2 by 2: the covariance of (u, v) in each group.
        beta: The true coefficient.
        shares: The groups' probabilities, or any multiple of them. Equal by default.
        intercept: Whether the model is fitted with a constant. The paper's is not.

    Example:
        >>> import numpy as np, weakiv
        >>> weakiv.GroupedDesign([0.1, -0.2], [np.eye(2), 2 * np.eye(2)])
        <GroupedDesign: 2 groups, normal x, beta=0, intercept=False>
    """

    def __init__(
        self, pi: Any, sigma: Any, beta: float = 0.0, shares: Any = None, *, intercept: bool = False
    ) -> None:
        names = group_names("pi", pi)
        self.pi = by_group("pi", pi, names, ())
        matrices = zip(names, by_group("sigma", sigma, names, (2, 2)), strict=True)
        self.sigma = np.array([checks.covariance(f"sigma of {g}", m) for g, m in matrices])
        given = np.ones(len(names)) if shares is None else by_group("shares", shares, names, ())
        for group, share in zip(names, given.tolist(), strict=True):
            checks.number(f"The share of {group}", share, 0)
        self.shares = given / given.sum()
        self.beta, self.intercept = (
            checks.number("beta", beta),
            checks.flag("intercept", intercept),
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

        Example:
            >>> import weakiv
            >>> design = weakiv.GroupedDesign.binary([0.2, 0.4, 0.7], correlation=0.5)
            >>> design
            <GroupedDesign: 3 groups, binary x, beta=0, intercept=True>
        """
        names = group_names("pi", pi)
        pi = by_group("pi", pi, names, ())
        spread = [correlation] * len(names) if np.isscalar(correlation) else correlation
        sigma = []
        for group, p, rho in zip(
            names, pi.tolist(), by_group("correlation", spread, names, ()).tolist(), strict=True
        ):
            variance = checks.number(f"pi of {group}", p, 0, 1) * (1 - p)
            covariance = checks.number(f"The correlation of {group}", rho, -1, 1) * variance**0.5
            sigma.append([[1, covariance], [covariance, variance]])
        design = cls(pi, sigma, beta, shares, intercept=intercept)
        design._binary = True
        return design

    def _weighted(self, n: int) -> dict[str, tuple[float, float]]:
        """Each estimator's concentration parameter and Nagar bias."""
        roots = np.sqrt(self.shares)
        c = np.sqrt(checks.whole("n", n, 1)) * roots * self.pi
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
        """The concentration parameters of "2sls" and "gmmf" with n rows: the mean F less one.

        Example:
            >>> import weakiv
            >>> design = weakiv.GroupedDesign.binary([0.2, 0.4, 0.7], correlation=0.5)
            >>> round(design.concentration(300)["2sls"], 1)
            31.1
        """
        return {name: pair[0] for name, pair in self._weighted(n).items()}

    def nagar_bias(self, n: int) -> dict[str, float]:
        """Nagar's approximation to the biases of "2sls" and "gmmf" with n rows.

        Example:
            >>> import weakiv
            >>> design = weakiv.GroupedDesign.binary([0.2, 0.4, 0.7], correlation=0.5)
            >>> round(design.nagar_bias(300)["2sls"], 4)
            0.0013
        """
        weighted = self._weighted(n)
        if not weighted["2sls"][0]:
            raise InputError("The Nagar bias is undefined with no first stage. Change pi.")
        return {name: pair[1] for name, pair in weighted.items()}

    def __repr__(self) -> str:
        kind = "binary" if self._binary else "normal"
        settings = f"beta={self.beta:g}, intercept={self.intercept}"
        return f"<GroupedDesign: {len(self.pi)} groups, {kind} x, {settings}>"


def is_binary(design: GroupedDesign) -> bool:
    """A function, so that the class gains no public name."""
    return design._binary
