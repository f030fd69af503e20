"""Hansen's test of the overidentifying restrictions."""

import math
from dataclasses import dataclass

from .statistics import Statistics


@dataclass(frozen=True)
class HansenJ:
    """The two-step GMM criterion, which is chi2(df) if every instrument is valid and strong.

    Where it is undefined, the numbers are NaN and `reason` says why.
    """

    statistic: float
    pvalue: float
    df: int
    reason: str | None = None


def hansen_j(fit: Statistics) -> HansenJ:
    from scipy import special

    df = fit.core.k - fit.outline.endogenous
    if df == 0:
        each = " for each regressor" * fit.several
        cause = f"with one instrument{each} there is no overidentifying restriction to test"
    elif not fit.is_identified:
        cause = fit.why_unidentified
    elif (statistic := fit.core.hansen_j()) is not None:
        return HansenJ(statistic, float(special.chdtrc(df, statistic)), df)
    else:
        cause = f"its covariance is singular ({fit.singular_cause()})"
    return HansenJ(math.nan, math.nan, df, f"Hansen's J is undefined: {cause}.")
