"""The replications of a simulation, and their summary."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import InputError
from .._inference.estimate import two_sided_quantile
from .._support.types import Floats

COLUMNS = (
    *("f", "f_effective", "f_robust", "coef_ols", "coef_2sls", "coef_gmmf"),
    *("se_2sls", "se_gmmf", "cv_2sls", "cv_gmmf"),
)


class Run:
    """Many replications of one design.

    Attributes:
        draws: A pandas frame with a row for each replication, and the columns `f`, `f_effective`,
            `f_robust`, `coef_ols`, `coef_2sls`, `coef_gmmf`, `se_2sls`, `se_gmmf`, `cv_2sls` and
            `cv_gmmf`. What is undefined is NaN.
        degenerate: The replications in which something is undefined.
        notes: Sentences on those replications.
        seed: The seed that repeats a simulation, or None for `fit_many`.
    """

    def __init__(
        self,
        values: Floats,
        beta: float,
        alpha: float,
        df: int | None,
        cause: str,
        seed: int | None = None,
        groups: Any = None,
    ) -> None:
        import pandas as pd

        self.draws = pd.DataFrame(values.T, columns=COLUMNS, copy=False)
        self.seed, self._beta, self._groups = seed, beta, groups
        self._wald_quantile = two_sided_quantile(alpha, df)
        blocks = np.array_split(values, 1 + len(values.T) // 2**16, axis=1)
        self.degenerate = sum(int(np.isnan(block).any(axis=0).sum()) for block in blocks)
        self.notes = []
        if self.degenerate:
            self.notes.append(
                f"{self.degenerate:,} of {len(values.T):,} replications are degenerate, and NaN "
                f"where undefined. {cause}"
            )

    def _quantities(self) -> Iterator[tuple[str, Any]]:
        draws = self.draws
        yield from draws.items()
        for name in ("ols", "2sls", "gmmf"):
            yield f"bias_{name}", draws[f"coef_{name}"] - self._beta
        for name, statistic in {"2sls": "f_effective", "gmmf": "f_robust"}.items():
            yield f"reject_weak_{name}", np.heaviside(draws[statistic] - draws[f"cv_{name}"], 0)
        for name in ("2sls", "gmmf"):
            error = (draws[f"coef_{name}"] - self._beta).abs()
            yield (
                f"reject_wald_{name}",
                np.heaviside(error - self._wald_quantile * draws[f"se_{name}"], 0),
            )

    def summary(self) -> Any:
        """A pandas frame of each quantity's `mean`, `sd`, `mc_se` and `degenerate` count.

        Its rows are the columns of `draws`, the biases (`bias_2sls` and so on), and the rejection
        rates of the weak-instrument tests (`reject_weak_2sls`) and of the Wald tests of the true
        beta (`reject_wald_2sls`), all at level alpha. `mc_se` is the Monte Carlo standard error of
        the mean. A row leaves out the replications that it counts as degenerate.

        Example:
            >>> import weakiv
            >>> design = weakiv.GroupedDesign.binary([0.2, 0.4, 0.7], correlation=0.5)
            >>> run = weakiv.simulate(design, n=100, replications=1000, seed=1)
            >>> print(run.summary()["mean"]["reject_weak_2sls"].round(1))
            0.9
        """
        import pandas as pd

        rows = {}
        for name, values in self._quantities():
            used, sd = values.count(), values.std()
            rows[name] = values.mean(), sd, sd / math.sqrt(max(used, 1)), len(values) - used
        return pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "mc_se", "degenerate"])

    def groups(self) -> Any:
        """Each group's mean `f`, `weight_2sls` and `weight_gmmf`, over complete replications.

        Example:
            >>> import weakiv
            >>> design = weakiv.GroupedDesign.binary([0.2, 0.4, 0.7], correlation=0.5)
            >>> weakiv.simulate(design, 300, 1000, seed=1).groups().weight_2sls.round(1).tolist()
            [0.4, 0.0, 0.6]
        """
        if self._groups is None:
            raise InputError("Only a run from simulate() has groups. Use fit.groups() on a sample.")
        return self._groups.copy()

    def __repr__(self) -> str:
        return "\n".join(
            [f"{len(self.draws):,} replications", self.summary().to_string(), *self.notes]
        )
