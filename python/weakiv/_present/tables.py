"""A fit as a frame, as plain values, and as a column of a table."""

from typing import Any

from .._inference.estimate import Estimate
from .._inference.first_stages import Strength
from .._inference.statistics import ESTIMATORS
from .._results.records import Summary
from .maketables import TableColumn
from .plain import of_estimate, of_model, without_nan
from .report import statistic_names

TABLE_LABELS = {
    "f_effective": "Effective F (2SLS)",
    "cv_2sls": "Critical value (2SLS)",
    "verdict": "Verdict (2SLS)",
    "f_robust": "Robust F (GMMf only)",
    "cv_gmmf": "Critical value (GMMf)",
    "f": "Non-robust F",
    "hansen_j": "Hansen J",
    "hansen_j_pvalue": "Hansen J p-value",
    "k": "Instruments",
    "estimator": "Estimator",
}


def _test(summary: Summary, name: str) -> dict[str, Any]:
    row = summary.rows[name]
    return {
        "f_name": statistic_names(summary.model).get(name),
        "f": row.statistic,
        "critical_value": row.critical_values[0.1],
        "reject": row.reject,
        "strong": row.strong,
        "verdict": row.verdict,
    }


def tidy(summary: Summary) -> Any:
    import pandas as pd

    rows = {
        (name, regressor): of_estimate(estimate) | _test(summary, name)
        for name, row in summary.rows.items()
        for regressor, estimate in zip(summary.model.regressors, row.estimates, strict=True)
    }
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["estimator", "regressor"])
    frame = frame.astype({"reject": "boolean", "strong": "boolean"})
    return frame if summary.model.several else frame.droplevel("regressor")


def strength(rows: dict[str, Strength]) -> Any:
    import pandas as pd

    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="regressor"))


def first_stage(rows: dict[tuple[str, str], Estimate]) -> Any:
    import pandas as pd

    index = pd.MultiIndex.from_tuples(list(rows), names=["variable", "instrument"])
    numbers = [[e.coef, e.se, e.pvalue] for e in rows.values()]
    return pd.DataFrame(numbers, index, ["coef", "se", "pvalue"], dtype=float)


def _estimator(summary: Summary, name: str) -> dict[str, Any]:
    model, row = summary.model, summary.rows[name]
    numbers = dict(zip(model.regressors, map(of_estimate, row.estimates), strict=True))
    found = {"coefficients": numbers} if model.several else numbers[model.regressors[0]]
    values = {"critical_values": {str(tau): value for tau, value in row.critical_values.items()}}
    return {**found, **_test(summary, name), **(values if name in statistic_names(model) else {})}


def to_dict(summary: Summary) -> dict[str, Any]:
    model, j = summary.model, summary.hansen_j
    estimates = {name: _estimator(summary, name) for name in summary.rows}
    return without_nan(
        {
            **of_model(model),
            "f": summary.f,
            "f_effective": summary.rows["2sls"].statistic,
            "f_robust": summary.rows["gmmf"].statistic,
            "verdict": summary.rows["2sls"].verdict,
            "kappa": summary.kappa,
            "estimates": estimates,
            "hansen_j": {"statistic": j.statistic, "pvalue": j.pvalue},
            "notes": summary.notes + summary.warnings,
        }
    )


def table_column(summary: Summary, estimator: str | None) -> TableColumn:
    """The coefficient is that of 2SLS, unless an `estimator` is given. A row then names it."""
    tsls, gmmf = summary.rows["2sls"], summary.rows["gmmf"]
    statistics = {
        "f_effective": tsls.statistic,
        "cv_2sls": tsls.critical_values[0.1],
        "verdict": tsls.verdict,
        "f_robust": gmmf.statistic,
        "cv_gmmf": gmmf.critical_values[0.1],
        "f": summary.f,
        "hansen_j": summary.hansen_j.statistic,
        "hansen_j_pvalue": summary.hansen_j.pvalue,
        "k": summary.model.k,
        "estimator": ESTIMATORS[estimator or "2sls"],
    }
    shown = ["f_effective", "cv_2sls", "verdict", "f_robust", "cv_gmmf"]
    shown += ["estimator"] * bool(estimator)
    estimates = summary.rows[estimator or "2sls"].estimates
    return TableColumn(summary.model, estimates, without_nan(statistics), shown)
