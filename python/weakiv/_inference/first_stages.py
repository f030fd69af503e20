"""What papers print about the first stages. None of it is the test of weak instruments."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .estimate import Estimate
from .statistics import Statistics


@dataclass(frozen=True)
class KleibergenPaap:
    """The Wald F, which has no valid critical values, and the LM test of a singular first stage.

    Where a number is undefined it is NaN, and `reason` says why.
    """

    f: float
    lm: float
    pvalue: float
    """Of the LM statistic, which is chi2(k - N + 1) under that null."""
    reason: str | None = None


def kleibergen_paap(fit: Statistics) -> KleibergenPaap:
    from scipy import special

    f, lm = (math.nan if value is None else value for value in fit.core.kleibergen_paap())
    pvalue, reason = float(special.chdtrc(fit.core.k - fit.outline.endogenous + 1, lm)), None
    if math.isnan(f + lm):
        reason = (
            "A Kleibergen-Paap statistic is undefined: its covariance is singular "
            f"({fit.singular_cause()})."
        )
    return KleibergenPaap(f, lm, pvalue, reason)


class Strength(NamedTuple):
    partial_r2: float
    f_effective: float
    f_conditional: float


def strength(fit: Statistics) -> dict[str, Strength]:
    rows = zip(fit.outline.regressors, fit.core.strength(), strict=True)
    return {name: Strength(*numbers) for name, numbers in rows}


def stages(fit: Statistics) -> list[dict[str, Estimate]]:
    """The reduced form and then each first stage, by numeric instrument."""
    (terms, found), df = fit.core.first_stages(), fit.core.degrees_of_freedom(fit.core.k)
    names = [fit.outline.terms[term].name for term in terms]
    return [{z: Estimate(*own, df) for z, own in zip(names, stage, strict=True)} for stage in found]


def first_stages(fit: Statistics) -> dict[tuple[str, str], Estimate]:
    """By regressor or outcome, and numeric instrument."""
    reduced_form, *named = zip(fit.outline.numeric, stages(fit), strict=False)
    return {(name, z): e for name, stage in (*named, reduced_form) for z, e in stage.items()}
