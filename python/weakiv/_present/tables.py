"""A fit as a frame, as plain values, and as a column of a table."""

from typing import Any

from .._results.records import Summary
from .maketables import TableColumn
from .plain import of_estimate, of_model, without_nan
from .report import STATISTICS

TABLE_LABELS = {
    "f_effective": "Effective F (2SLS)",
    "cv_2sls": "Critical value (2SLS)",
    "f_robust": "Robust F (GMMf only)",
    "cv_gmmf": "Critical value (GMMf)",
    "f": "Non-robust F",
    "hansen_j": "Hansen J",
    "hansen_j_pvalue": "Hansen J p-value",
    "k": "Instruments",
}


def _rows(summary: Summary) -> dict[str, dict[str, Any]]:
    return {
        name: {
            **of_estimate(row.estimate),
            "f_name": STATISTICS.get(name),
            "f": row.statistic,
            "critical_value": row.critical_values[0.1],
            "reject": row.reject,
            "strong": row.strong,
        }
        for name, row in summary.rows.items()
    }


def tidy(summary: Summary) -> Any:
    import pandas as pd

    frame = pd.DataFrame.from_dict(_rows(summary), orient="index")
    return frame.astype({"reject": "boolean", "strong": "boolean"}).rename_axis("estimator")


def to_dict(summary: Summary) -> dict[str, Any]:
    model, estimates, j = summary.model, _rows(summary), summary.hansen_j
    for name, row in summary.rows.items():
        if name in STATISTICS:
            estimates[name]["critical_values"] = {str(t): v for t, v in row.critical_values.items()}
    return without_nan(
        {
            **of_model(model),
            "f": summary.f,
            "f_effective": summary.rows["2sls"].statistic,
            "f_robust": summary.rows["gmmf"].statistic,
            "kappa": summary.kappa,
            "estimates": estimates,
            "hansen_j": {"statistic": j.statistic, "pvalue": j.pvalue},
            "notes": summary.notes + summary.warnings,
        }
    )


def table_column(summary: Summary) -> TableColumn:
    """The coefficient is that of 2SLS."""
    tsls, gmmf = summary.rows["2sls"], summary.rows["gmmf"]
    statistics = {
        "f_effective": tsls.statistic,
        "cv_2sls": tsls.critical_values[0.1],
        "f_robust": gmmf.statistic,
        "cv_gmmf": gmmf.critical_values[0.1],
        "f": summary.f,
        "hansen_j": summary.hansen_j.statistic,
        "hansen_j_pvalue": summary.hansen_j.pvalue,
        "k": summary.model.k,
    }
    return TableColumn(summary.model, tsls.estimate, without_nan(statistics))
