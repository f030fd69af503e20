"""The report of a fit."""

from .._inference.robust_sets import format_set
from .._inference.statistics import ESTIMATORS
from .._results.records import TAUS, EstimatorRow, Report, RobustSet
from . import sections
from .document import Document, Grid, Paragraph
from .sections import number

STATISTICS = {
    "2sls": "effective F",
    "liml": "effective F",
    "gmmf": "robust F",
    "gmm": "generalized F",
}
_CAPTION = (
    "Weak-instrument tests at the 5% level. An F above a critical value in its own row rules out "
    "a bias of tau times the worst OLS bias, for that estimator only."
)
_CHECKED = " The last column says strong only if the jackknife check agrees."


def _decision(row: EstimatorRow) -> str:
    if row.strong is None:
        return "undefined" if row.reject is None else "withheld"
    return "strong" if row.strong else "weak"


def _tests(by_estimator: dict[str, EstimatorRow]) -> Grid:
    rows = [["Estimator", "Its own F", "Value", *(f"tau={tau:.0%}" for tau in TAUS), "At 10%"]]
    for name, row in by_estimator.items():
        if name in STATISTICS:
            values = [number(v, 3) for v in (row.statistic, *row.critical_values.values())]
            rows.append([ESTIMATORS[name], STATISTICS[name], *values, _decision(row)])
    return Grid(rows, 2)


def _robust_set(found: RobustSet) -> str:
    if found.intervals is None:
        return "undefined"
    text = f"95% set {format_set(found.intervals)}"
    if not found.intervals:
        text += "; no beta fits every instrument"
    elif found.informative:
        text += "; valid even with weak instruments"
    return f"{text}. {' '.join(found.notes)}" if found.notes else text


def _other_statistics(report: Report) -> Paragraph:
    remark = "it assumes iid errors, so it tests nothing here"
    if report.stock_yogo:
        limits = (f"{value:.2f} for 10% {kind}" for kind, value in report.stock_yogo.items())
        remark = f"Stock-Yogo: {', '.join(limits)}"
    checks = [
        f"{ESTIMATORS[name]} {number(statistic, 3)} against {number(critical, 3)}"
        for name, (statistic, critical) in report.jackknife.items()
    ]
    lines = [("Jackknife F", "; ".join(checks))] if checks else []
    lines.append(("Non-robust F", f"{number(report.summary.f, 3)}; {remark}"))
    if not (j := report.summary.hansen_j).reason:
        lines.append(
            ("Hansen J", f"{number(j.statistic, 3)}, p-value {j.pvalue:.3f}, chi2({j.df})")
        )
    if report.robust_set:
        lines.append(("Anderson-Rubin", _robust_set(report.robust_set)))
    return lines


def fit_document(report: Report) -> Document:
    summary = report.summary
    estimates = {ESTIMATORS[name]: row.estimate for name, row in summary.rows.items()}
    return [
        sections.header(summary.model),
        sections.estimates(estimates, estimates["2SLS"].se),
        [("", _CAPTION + _CHECKED if report.jackknife else _CAPTION)],
        _tests(summary.rows),
        _other_statistics(report),
        sections.closing(report.verdict, summary.warnings, summary.notes),
    ]
