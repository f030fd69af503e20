"""A judge design as frames, as plain values, and as a column of a table."""

from typing import Any

from .._inference.intervals import format_set
from .._results.records import JudgeReport, Regression
from .maketables import TableColumn
from .plain import of_estimate, of_model, without_nan

TABLE_LABELS = {
    "robust_set": "Robust set",
    "strength": "Jackknife first-stage t",
    "balance_pvalue": "Joint balance p-value",
    "k": "Instruments",
}


def _frame(rows: dict[str, dict[str, float]], columns: list[str]) -> Any:
    import pandas as pd

    index = pd.Index(list(rows), name="covariate")
    return pd.DataFrame(list(rows.values()), index, columns, dtype=float)


def _balance(report: JudgeReport) -> dict[str, dict[str, float]]:
    return {name: of_estimate(row.balance) for name, row in report.covariates.items()}


def _compliers(report: JudgeReport) -> dict[str, dict[str, float]]:
    return {
        name: {"mean": row.mean, "coef": row.compliers.coef, "se": row.compliers.se}
        for name, row in report.covariates.items()
        if row.compliers
    }


def _shares(report: JudgeReport) -> list[dict[str, Any]]:
    return [
        {**row._asdict(), "coef": row.estimate.coef, "se": row.estimate.se} for row in report.shares
    ]


def balance(report: JudgeReport) -> Any:
    return _frame(_balance(report), ["coef", "se", "pvalue"])


def compliers(report: JudgeReport) -> Any:
    return _frame(_compliers(report), ["mean", "coef", "se"])


def monotonicity(report: JudgeReport) -> Any:
    import pandas as pd

    bins = [
        (row.group, row.high if row.low is None else pd.Interval(row.low, row.high))
        for row in report.shares
    ]
    index = pd.MultiIndex.from_tuples(bins, names=["compliers", report.model.outcome])
    return pd.DataFrame(_shares(report), index, ["coef", "se", "reject"])


def to_dict(report: JudgeReport) -> dict[str, Any]:
    robust, joint, kept = (
        report.robust,
        report.joint_balance,
        ("group", "low", "high", "coef", "se", "reject"),
    )
    return without_nan(
        {
            **of_model(report.model),
            "estimates": {name: of_estimate(e) for name, e in report.estimates.items()},
            "robust_test": {
                "statistic": robust.statistic,
                "pvalue": robust.pvalue,
                "intervals": robust.intervals,
            },
            "strength": report.strength,
            "f": report.f,
            "balance": _balance(report),
            "joint_balance": {"statistic": joint.statistic, "pvalue": joint.pvalue},
            "compliers": _compliers(report),
            "monotonicity": [{key: row[key] for key in kept} for row in _shares(report)],
            "notes": report.notes + report.warnings,
        }
    )


def table_column(report: JudgeReport) -> TableColumn:
    statistics = {
        "robust_set": format_set(report.robust.intervals),
        "strength": report.strength,
        "balance_pvalue": report.joint_balance.pvalue,
        "k": report.model.k,
    }
    shown = ["robust_set", "strength", "k"]
    own = Regression(report.model.outcome, {report.model.regressors[0]: report.estimates["ujive"]})
    return TableColumn(report.model, own, without_nan(statistics), shown)
