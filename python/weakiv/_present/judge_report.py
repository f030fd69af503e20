"""The report of a judge design."""

import math

from .._inference.intervals import format_set
from .._results.records import FEWEST_JUDGE_INSTRUMENTS, JudgeReport
from . import sections
from .document import Document, Grid, Paragraph
from .sections import at_precision, number, pvalue, shortened

_LABELS = {"ols": "OLS", "2sls": "2SLS", "ujive": "UJIVE"}
_MOST_COVARIATES = 5


def _balance(report: JudgeReport) -> str:
    joint, covariates = report.joint_balance, len(report.covariates)
    if not covariates:
        return "not tested; pass covariates="
    text = "no joint test"
    if not joint.reason:
        text = f"{number(joint.statistic, 3)}, p-value {pvalue(joint.pvalue)}, chi2({joint.df})"
    if covariates > _MOST_COVARIATES:
        text += f"; the {_MOST_COVARIATES} least balanced are below"
    return text


def _monotonicity(report: JudgeReport) -> str:
    if not report.shares:
        return "not checked, nor are complier means: both need a 0/1 treatment"
    return (
        f"{sum(row.reject for row in report.shares)} of {len(report.shares)} complier shares "
        "rejected as outside [0, 1]. The power is low, and each share is another test."
    )


def _checks(report: JudgeReport) -> Paragraph:
    strength = f"jackknife t {number(report.strength, 2)}"
    if report.f is not None:
        excess = math.sqrt(report.model.k) * (report.f - 1)
        strength += f"; F {number(report.f, 2)}, and sqrt(k) (F - 1) {number(excess, 1)}"
    valid = "; valid even with weak judges" * (report.model.k >= FEWEST_JUDGE_INSTRUMENTS)
    return [
        ("Robust set", f"95% set {format_set(report.robust.intervals)}{valid}"),
        ("Strength", strength),
        ("Monotonicity", _monotonicity(report)),
        ("Balance", _balance(report)),
    ]


def _covariates(report: JudgeReport) -> Grid:
    shown = list(report.covariates.items())
    if len(shown) > _MOST_COVARIATES:
        shown = sorted(shown, key=lambda item: item[1].balance.pvalue)[:_MOST_COVARIATES]
    rows = [["Covariate", "Balance", "Std. error", "p-value", "Mean", "Compliers"]]
    names = shortened([name for name, _ in shown], 20)
    for name, (_, (mean, balance, compliers)) in zip(names, shown, strict=True):
        values = balance.coef, balance.se, mean, compliers.coef if compliers else math.nan
        coef, se, *means = (at_precision(value, balance.se) for value in values)
        rows.append([name, coef, se, pvalue(balance.pvalue), *means])
    return Grid(rows if report.shares else [row[:-1] for row in rows], 1)


def judge_document(report: JudgeReport) -> Document:
    estimates = {_LABELS[name]: estimate for name, estimate in report.estimates.items()}
    return [
        sections.header(report.model),
        sections.estimates(estimates, estimates["2SLS"].se),
        _checks(report),
        *([_covariates(report)] if report.covariates else []),
        sections.closing(report.verdict, report.warnings, report.notes),
    ]
