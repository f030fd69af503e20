"""The report of a fit."""

from .._inference.intervals import format_set
from .._inference.statistics import ESTIMATORS
from .._results.records import (
    TAUS,
    Description,
    EstimatorRow,
    FirstStages,
    Report,
    RobustSet,
    Summary,
)
from .._support.words import listed
from . import sections
from .document import Document, Grid, Paragraph
from .sections import at_precision, number, pvalue, shortened

_STATISTICS = {
    "2sls": "effective F",
    "liml": "effective F",
    "gmmf": "robust F",
    "gmm": "generalized F",
}
_JOINT_STATISTICS = {"2sls": "g_min", "gmmf": "robust g_min", "gmm": "general g_min"}
_CAPTION = (
    "{} at the 5% level. An F above a critical value in its own row rules out a bias of tau times "
    "the worst OLS bias, for that estimator only."
)
_CAPTION_FOR_ONE = (
    "Weak-instrument test at the 5% level, for 2SLS, which here is LIML and GMMf too. An F above a "
    "critical value rules out a bias of tau times the worst OLS bias."
)
_CHECKED = " The last column says strong only if the jackknife check agrees."
# With more regressors, each takes one line.
_MOST_WITH_TWO_LINES = 5


def statistic_names(model: Description) -> dict[str, str]:
    """For each estimator that has a test."""
    return _JOINT_STATISTICS if model.several else _STATISTICS


def _decision(row: EstimatorRow) -> str:
    return row.verdict or ("undefined" if row.reject is None else "withheld")


def _shown(summary: Summary) -> dict[str, EstimatorRow]:
    """With one instrument, every IV estimator is 2SLS."""
    names = ("ols", "2sls") if summary.model.k == 1 else summary.rows
    return {name: summary.rows[name] for name in names}


def _estimates(summary: Summary) -> Grid:
    by_label = {ESTIMATORS[name]: row.estimates for name, row in _shown(summary).items()}
    if not summary.model.several:
        only = {label: estimates[0] for label, estimates in by_label.items()}
        return sections.estimates(only, only["2SLS"].se)
    names, compact = summary.model.regressors, len(summary.model.regressors) > _MOST_WITH_TWO_LINES
    rows = [["Coefficient", *by_label]]
    for j, name in enumerate(shortened(names, 18)):
        size, own = by_label["2SLS"][j].se, [estimates[j] for estimates in by_label.values()]
        rows.append([name, *(at_precision(e.coef, size) for e in own)])
        rows.append(["  std. error", *(f"({at_precision(e.se, size)})" for e in own)])
    if not compact:
        return Grid(rows, 1)
    # Only 2SLS keeps its standard errors.
    at = rows[0].index("2SLS") + 1
    errors = ["Std. error", *(row[at - 1] for row in rows[2::2])]
    lines = zip([rows[0], *rows[1::2]], errors, strict=True)
    return Grid([[*row[:at], se, *row[at:]] for row, se in lines], 1)


def _controls(summary: Summary) -> list[Grid]:
    own = summary.rows["2sls"].controls
    named = dict(zip(shortened(list(own), 22), own.values(), strict=True))
    return [sections.estimates(named, None, "Control (2SLS)")] if own else []


def _tests(report: Report) -> Grid:
    model, names = report.summary.model, statistic_names(report.summary.model)
    rows = [["Estimator", "Its own F", "Value", *(f"tau={tau:.0%}" for tau in TAUS), "At 10%"]]
    for name, row in _shown(report.summary).items():
        if name in names:
            values = [number(v, 3) for v in (row.statistic, *row.critical_values.values())]
            rows.append([ESTIMATORS[name], names[name], *values, _decision(row)])
    title = "Lewis-Mertens tests" if model.several else "Weak-instrument tests"
    caption = _CAPTION.format(title) + _CHECKED * bool(report.jackknife)
    return Grid(rows, 2, _CAPTION_FOR_ONE if model.k == 1 else caption)


def _robust_set(found: RobustSet, remark: str = "valid even with weak instruments") -> str:
    if found.intervals is None:
        return "undefined"
    text = f"95% set {format_set(found.intervals)}"
    if not found.intervals:
        text += "; no beta fits every instrument"
    elif found.informative and not found.notes:
        text += f"; {remark}"
    return f"{text}. {' '.join(found.notes)}" if found.notes else text


def _robust_sets(names: list[str], sets: list[RobustSet]) -> str:
    if len(sets) == 1 or any(found.intervals is None for found in sets):
        return _robust_set(min(sets, key=lambda found: found.intervals is not None))
    pieces = [f"{n} {format_set(s.intervals or [])}" for n, s in zip(names, sets, strict=True)]
    text = f"95% sets: {'; '.join(pieces)}"
    if not all(found.intervals for found in sets):
        text += "; no beta fits every instrument"
    return f"{text}. {' '.join(sets[0].notes)}" if sets[0].notes else text


def _non_robust_f(report: Report) -> tuple[str, str]:
    remark = "it assumes iid errors, so it tests nothing here"
    if report.stock_yogo:
        limits = (f"{value:.2f} for 10% {kind}" for kind, value in report.stock_yogo.items())
        remark = f"Stock-Yogo: {', '.join(limits)}"
    return "Non-robust F", f"{number(report.summary.f, 3)}; {remark}"


def _not_tests(f: float, stages: FirstStages) -> tuple[str, str]:
    conditional = [f"{name} {number(s.f_conditional, 2)}" for name, s in stages.strength.items()]
    return "Not the test", (
        f"Cragg-Donald F {number(f, 2)}; Kleibergen-Paap F {number(stages.kleibergen_paap.f, 2)}; "
        f"Sanderson-Windmeijer F: {listed(conditional)}. Judge strength only by the table above."
    )


def _other_statistics(report: Report) -> Paragraph:
    summary, stages = report.summary, report.first_stages
    checks = [
        f"{ESTIMATORS[name]} {number(statistic, 3)} against {number(critical, 3)}"
        for name, (statistic, critical) in report.jackknife.items()
        if name in _shown(summary)
    ]
    lines = [("Jackknife F", "; ".join(checks))] if checks else []
    lines.append(_not_tests(summary.f, stages) if stages else _non_robust_f(report))
    if not (j := summary.hansen_j).reason:
        lines.append(
            ("Hansen J", f"{number(j.statistic, 3)}, p-value {pvalue(j.pvalue)}, chi2({j.df})")
        )
    if sets := report.robust_sets:
        if isinstance(report.bootstrap, RobustSet) and sets[0].notes:
            # The remedy follows, so the cause can be brief.
            cause = "has little power" if sets[0].informative else "cannot reject"
            sets = [sets[0]._replace(notes=[f"With so few clusters it {cause}."])]
        lines.append(("Anderson-Rubin", _robust_sets(summary.model.regressors, sets)))
    if isinstance(report.bootstrap, str):
        lines.append(("Bootstrap", f"{report.bootstrap} has more power with so few clusters"))
    elif report.bootstrap:
        lines.append(("Bootstrap", _robust_set(report.bootstrap, "wild cluster Anderson-Rubin")))
    return lines


def fit_document(report: Report) -> Document:
    summary = report.summary
    return [
        sections.header(summary.model),
        _estimates(summary),
        *_controls(summary),
        _tests(report),
        _other_statistics(report),
        sections.closing(report.verdict, summary.warnings, summary.notes),
    ]
