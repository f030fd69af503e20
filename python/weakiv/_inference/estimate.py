"""A coefficient with conventional inference."""

from dataclasses import dataclass
from typing import Any

from .._support import checks


def two_sided_quantile(alpha: float, df: int | None) -> float:
    """Of the t distribution, or of the normal if `df` is None."""
    from scipy import special

    return -float(special.ndtri(alpha / 2) if df is None else special.stdtrit(df, alpha / 2))


@dataclass(frozen=True)
class Estimate:
    """The coefficient on an endogenous regressor. Its Wald inference needs strong instruments."""

    coef: float
    se: float
    df: int | None
    """The degrees of freedom of the t distribution, or None for the normal."""

    @property
    def pvalue(self) -> float:
        """For the two-sided null that the coefficient is zero."""
        from scipy import special

        t = -abs(self.coef / self.se) if self.se else float("nan")
        return 2 * float(special.ndtr(t) if self.df is None else special.stdtr(self.df, t))

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The Wald interval at level 1 - alpha."""
        half = two_sided_quantile(checks.number("alpha", alpha, 0, 1), self.df) * self.se
        return self.coef - half, self.coef + half


class ByEstimator(dict[str, Any]):
    """Its keys are in lower case, and may be asked for as the report spells them."""

    def __missing__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(f"{key!r} is not one of the estimators {', '.join(self)}.")
        return self[key.lower()]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key.lower() if isinstance(key, str) else key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401
