"""Sentences on what was dropped, repaired or undefined."""

import math
from collections.abc import Sequence
from typing import Any

from .. import _core
from .._inference.estimate import Estimate
from .._inference.first_stages import kleibergen_paap, strength
from .._inference.statistics import ESTIMATORS, Statistics
from .._input.outline import Outline
from .._support.words import count, quoted


def dropped_levels(
    outline: Outline, sample: _core.Sample, levels: Sequence[Any]
) -> dict[int, list[str]]:
    """The first few dropped levels of each categorical term."""
    return {
        i: [str(level) for level in levels[term.label][fate.dropped_codes].tolist()]
        for i, (term, fate) in enumerate(zip(outline.terms, sample.terms, strict=False))
        if term.label is not None and fate.dropped_codes
    }


def on_screening(outline: Outline, sample: _core.Sample) -> list[str]:
    notes = []
    if sample.missing:
        columns = zip(outline.numeric + outline.labels, sample.missing_by_column, strict=True)
        where = ", ".join(dict.fromkeys(f"{name}: {rows:,}" for name, rows in columns if rows))
        notes.append(f"Dropped {count(sample.missing, 'row')} with missing values ({where}).")
    if sample.zero_weight:
        notes.append(f"Dropped {count(sample.zero_weight, 'row')} with zero weight.")
    return notes


def on_exact_fits(singletons: int, full_leverage: int) -> list[str]:
    notes = []
    if singletons:
        notes.append(
            f"Dropped {count(singletons, 'singleton row')}, alone in a level of a fixed effect or "
            "categorical instrument."
        )
    if full_leverage:
        notes.append(f"Dropped {count(full_leverage, 'row')} with a leverage of one.")
    return notes


def on_sample(outline: Outline, sample: _core.Sample, dropped: dict[int, list[str]]) -> list[str]:
    lost = sample.read - sample.missing - sample.zero_weight - sample.n if sample.read else 0
    rows = on_exact_fits(lost, 0) if lost == sample.singletons else on_exact_fits(0, lost)
    return on_screening(outline, sample) + rows + on_columns(outline, sample, dropped)


def on_columns(outline: Outline, sample: _core.Sample, dropped: dict[int, list[str]]) -> list[str]:
    notes = []
    for i, (term, fate) in enumerate(zip(outline.terms, sample.terms, strict=False)):
        lost, role = fate.collinear + fate.absorbed, "slope" if term.is_slope else term.role
        cause = (
            "collinear with earlier terms" if fate.collinear else "absorbed by the fixed effects"
        )
        if term.role == "effect" or not lost or (term.is_slope and lost < fate.columns):
            continue
        if fate.lost:
            cause = "collinear with earlier terms as far as rounding shows"
        if term.has_reference and lost < fate.columns:
            notes.append(
                f"Left out {lost:,} of the {fate.columns:,} levels of the {role} '{term.name}', "
                "its reference among them."
            )
        elif lost == fate.columns:
            notes.append(f"Dropped the {role} '{term.name}': it is {cause}.")
        elif lost > 1 or term.numeric is not None or fate.absorbed:
            # One level of a plain categorical always goes, as the base.
            listed = ", ".join([*dropped[i], "..."] if lost > len(dropped[i]) else dropped[i])
            notes.append(
                f"Dropped {lost:,} of the {fate.columns:,} levels of the {role} '{term.name}' "
                f"as collinear with the other terms ({listed})."
            )
    if sample.rank_assumed:
        notes.append(
            "The rank of the fixed effects is counted pair by pair, which may overstate it and "
            "make the small-sample factors slightly conservative."
        )
    return notes


def on_precision(outline: Outline, sample: _core.Sample) -> list[str]:
    notes = []
    for term, fate in zip(outline.terms, sample.terms, strict=False):
        if fate.lost:
            notes.append(
                f"Rounding hides whether '{term.name}' is collinear with earlier terms. It was "
                "dropped, so every result may be wrong. Subtract a typical value from its column, "
                "before any power, or remove it if it is redundant."
            )
        elif fate.rough and term.label is not None and outline.weights is not None:
            notes.append(
                f"The weights of the levels of '{term.name}' are so far apart that the results may "
                "rest on rounding error. Check the largest weights, or trim them."
            )
        elif fate.rough:
            notes.append(
                f"'{term.name}' is nearly collinear with earlier terms, so the results may rest on "
                "rounding error. Centre it, or drop it if it is redundant."
            )
    return notes


def on_origin(
    outline: Outline, published: tuple[float, float], centred: tuple[float, float]
) -> list[str]:
    """For UJIVE's coefficient and standard error, which depend on where y and x have their zero."""
    coef, se = centred
    if (
        not outline.has_constant
        or max(abs(published[0] - coef), abs(published[1] - se)) <= 0.1 * se
    ):
        return []
    return [
        f"Warning: this estimate depends on the origin of '{outline.numeric[0]}' and "
        f"'{outline.numeric[1]}'. With their means subtracted, it is {coef:.4g} with a standard "
        f"error of {se:.4g}, which is the safer one to report."
    ]


def on_covariance(fit: Statistics) -> list[str]:
    core, sample, name, notes = fit.core, fit.sample, fit.variance_name, []
    if core.repair[0]:
        notes.append(
            f"The first stage's {name} covariance W2 was indefinite, so its negative eigenvalues "
            "were clipped."
        )
    if core.repair[1]:
        notes.append(
            f"The {name} covariance W was indefinite, so its part for the outcome was adjusted. "
            "That changes no F statistic."
        )
    if math.isnan(core.statistic("2sls")):
        notes.append(fit.why_no_test)
    if math.isnan(core.statistic("gmmf")):
        notes.append(fit.why_no_gmmf())
    if not all(check.adjusted for check in core.jackknife("2sls")):
        notes.append(
            "The fixed effects are too many for exact leverages, so the jackknife check uses the "
            "usual small-sample factors in their place, and influence() has no coef_without."
        )
    if fit.outline.panel is not None and sample.periods < sample.n:
        notes.append("Some rows share a unit and a period, and their scores are summed.")
    return notes


def on_estimates(fit: Statistics) -> list[str]:
    notes = []
    if not fit.is_identified:
        notes.append(f"The IV estimates are undefined: {fit.why_unidentified}.")
    lacking = {
        ESTIMATORS[name]: lost
        for name, estimates in fit.estimates.items()
        if (
            lost := [
                regressor
                for regressor, e in zip(fit.outline.regressors, estimates, strict=True)
                if math.isnan(e.se) and not math.isnan(e.coef)
            ]
        )
    }
    if fit.outline.options.by_shocks:
        notes.append("OLS has no standard error, since its regressor is not made of the shocks.")
    elif lacking and fit.may_be_indefinite:
        names = list(dict.fromkeys(name for lost in lacking.values() for name in lost))
        which = f" for {quoted(names, len(names))}" * fit.several
        has = "has" if len(lacking) == 1 else "have"
        notes.append(
            f"{', '.join(lacking)} {has} no standard error{which}"
            f"{' where a dash stands' * (len(lacking) > 1 and len(names) > 1)}: the "
            f"{fit.variance_name} variance is negative."
        )
    return notes


def on_controls(by_estimator: dict[str, dict[str, Estimate]]) -> list[str]:
    found = (item for own in by_estimator.values() for item in own.items())
    lacking = [name for name, e in found if math.isnan(e.se) and not math.isnan(e.coef)]
    if not lacking:
        return []
    names = quoted(list(dict.fromkeys(lacking)))
    return [f"Under some estimator, the variance is negative for {names}, with no standard error."]


def on_several(fit: Statistics, simplified: bool) -> list[str]:
    notes = ["With several regressors, LIML has no test."]
    if fit.estimators_coincide:
        notes = [
            "With one instrument for each regressor, every IV estimator is 2SLS, so none is called "
            "strong unless 2SLS is. LIML has no test."
        ]
    if simplified:
        notes.append(
            "With so many instruments, the report and is_strong() use the simplified bias bound, "
            "which is conservative. test() searches for the sharp one, which can take minutes."
        )
    # Their covariances are parts of W2.
    if math.isnan(fit.core.statistic("gmmf")):
        names = [name for name, row in strength(fit).items() if math.isnan(row.f_conditional)]
        lost = ["Kleibergen-Paap's F"] * math.isnan(kleibergen_paap(fit).f)
        lost += [f"Sanderson-Windmeijer's F for {quoted(names)}"] * bool(names)
        if lost:
            notes.append(f"Undefined for the same reason as GMMf: {' and '.join(lost)}.")
    return notes
