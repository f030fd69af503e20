"""From the core's analysis of a judge design to its record, with notes and a verdict."""

import math
from collections.abc import Sequence
from typing import Any

from .. import _core
from .._inference.estimate import Estimate
from .._inference.ratios import Ratio, joint_balance, robust_test
from .._input.outline import Outline
from .._input.remarks import Remarks
from .._support.words import count
from . import notes
from .description import describe
from .records import FEWEST_JUDGE_INSTRUMENTS, CovariateRow, JudgeReport, ShareRow

# With fewer, the robust set has little power: see docs/judge-method.md.
_FEWEST_CLUSTERS = 30


def _covariates(found: _core.JudgeAnalysis, names: list[str], g: int) -> dict[str, CovariateRow]:
    balance, compliers = (
        [Ratio(*fields).estimate(g) for fields in ratios]
        for ratios in (found.balance, found.compliers)
    )
    return {
        name: CovariateRow(found.means[j], balance[j], compliers[j] if compliers else None)
        for j, name in enumerate(names)
    }


def _shares(found: _core.JudgeAnalysis, clusters: int) -> list[ShareRow]:
    ends, by_value = found.bins or ([], True)
    lows = [None] * len(ends) if by_value else [-math.inf, *ends[:-1]]
    bins = [(group, *b) for group in ("treated", "untreated") for b in zip(lows, ends, strict=True)]
    ratios = [Ratio(*fields) for fields in found.shares]
    return [
        ShareRow(*where, ratio.estimate(clusters), ratio.is_no_share())
        for where, ratio in zip(bins, ratios, strict=True)
    ]


def _on_rows(found: _core.JudgeAnalysis, outline: Outline) -> list[str]:
    said = notes.on_screening(outline, found.sample)
    said += notes.on_exact_fits(found.singletons, found.full_leverage)
    if found.confined:
        said.append(f"Dropped {count(found.confined, 'row')} of judges seen in only one cluster.")
    if (linking := found.linking)[0]:
        said.append(
            f"Dropped {count(linking[0], 'cluster')} with {count(linking[1], 'row')}, each the "
            "only link between some judges."
        )
    return said


def _on_level(k: int, clusters: int) -> list[str]:
    said = []
    if k < FEWEST_JUDGE_INSTRUMENTS:
        said.append(
            f"With only {count(k, 'instrument')}, the robust set can cover too rarely. Use "
            "weakiv.fit, and its anderson_rubin()."
        )
    if 0 < clusters < _FEWEST_CLUSTERS:
        said.append(
            f"With only {clusters} clusters, the robust test has little power, so a wide set need "
            "not mean weak judges."
        )
    return said


def _on_strength(report: JudgeReport) -> str:
    ends = [end for piece in report.robust.intervals for end in piece]
    bounded = all(map(math.isfinite, ends))
    if report.strength <= 0:
        state = "bounded, but only by chance or a fault in the design" if bounded else "unbounded"
        return (
            "There is no first stage: judges who are lenient in other cases are not so in the one "
            f"left out. The robust set is {state}. Do not report the estimate."
        )
    if not bounded:
        return (
            "The judges are too weak to bound the effect: the robust set is unbounded. Report "
            "that set, and not the Wald interval."
        )
    zero = "excludes" if report.robust.pvalue < report.robust.alpha else "includes"
    return f"The robust set is bounded, and {zero} zero. Report it beside the UJIVE estimate."


def _verdict(report: JudgeReport, rests_on_rounding: bool) -> str:
    if rests_on_rounding:
        return "Do not trust these results until you have checked the warnings below."
    said = [_on_strength(report)]
    if report.joint_balance.pvalue < 0.05:
        said.append(
            "The covariates are not balanced, so cases may not be assigned at random within the "
            "cells: check the effects."
        )
    if any(row.reject for row in report.shares):
        said.append(
            "A complier share is outside [0, 1], which casts doubt on monotonicity or exclusion."
        )
    return " ".join(said)


def judge_report(
    found: _core.JudgeAnalysis, outline: Outline, levels: Sequence[Any], remarks: Remarks
) -> JudgeReport:
    sample, effect = found.sample, Ratio(*found.effect)
    clusters = min(sample.clusters, default=0)
    df = clusters - 1 if clusters else sample.n - 1 - sample.partialled
    ols, tsls = (Estimate(*numbers, df) for numbers in found.conventional)
    joint = joint_balance(found.joint_balance, len(outline.covariates), clusters)
    said = remarks.notes + _on_rows(found, outline)
    said += notes.on_columns(outline, sample, notes.dropped_levels(outline, sample, levels))
    report = JudgeReport(
        model=describe(outline, sample),
        estimates={"ols": ols, "2sls": tsls, "ujive": effect.estimate(clusters)},
        robust=robust_test(effect),
        strength=effect.strength,
        f=None if clusters else found.f,
        covariates=_covariates(found, [outline.numeric[j] for j in outline.covariates], clusters),
        joint_balance=joint,
        shares=_shares(found, clusters),
        notes=said + ([joint.reason] if joint.reason and joint.df else []),
        warnings=remarks.warnings
        + notes.on_precision(outline, sample)
        + _on_level(sample.k, clusters),
        verdict="",
    )
    return report._replace(verdict=_verdict(report, any(fate.lost for fate in sample.terms)))
