"""Hansen's test of the overidentifying restrictions."""

import math
from dataclasses import dataclass

from .statistics import Statistics


@dataclass(frozen=True)
class HansenJ:
    """The two-step GMM criterion, which is chi2(k - 1) if every instrument is valid and strong.

    Where it is undefined, the numbers are NaN and `reason` says why.
    """

    statistic: float
    pvalue: float
    df: int
    reason: str | None = None


def hansen_j(fit: Statistics) -> HansenJ:
    from scipy import special

    k = fit.core.k
    if k == 1:
        cause = "with one instrument there is no overidentifying restriction to test"
    elif math.isnan(fit.estimates["2sls"].coef):
        cause = "the first stage is exactly zero"
    elif (statistic := fit.core.hansen_j()) is not None:
        return HansenJ(statistic, float(special.chdtrc(k - 1, statistic)), k - 1)
    else:
        cause = f"its covariance is singular ({fit.singular_cause()})"
    return HansenJ(math.nan, math.nan, k - 1, f"Hansen's J is undefined: {cause}.")
