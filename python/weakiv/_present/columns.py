"""A fit, or one of its regressions, as a column of a maketables table."""

from collections.abc import Callable
from typing import Any

from .._inference.intervals import format_set
from .._inference.statistics import ESTIMATORS
from .._results.records import FirstStages, Regression, RobustSet, Summary
from .maketables import TableColumn
from .plain import without_nan

TABLE_LABELS = {
    "f_effective": "Effective F (2SLS)",
    "cv_2sls": "Critical value (2SLS)",
    "verdict": "Verdict (2SLS)",
    "cv_liml": "Critical value (LIML)",
    "verdict_liml": "Verdict (LIML)",
    "f_robust": "Robust F (GMMf only)",
    "cv_gmmf": "Critical value (GMMf)",
    "verdict_gmmf": "Verdict (GMMf)",
    "f_gmm": "Generalized F (GMM)",
    "cv_gmm": "Critical value (GMM)",
    "verdict_gmm": "Verdict (GMM)",
    "warning": "Warning",
    "f_own": "Effective F (this first stage)",
    "f": "Non-robust F",
    "kleibergen_paap": "Kleibergen-Paap F",
    "anderson_rubin": "Anderson-Rubin 95% set",
    "hansen_j": "Hansen J",
    "hansen_j_pvalue": "Hansen J p-value",
    "k": "Instruments",
    "estimator": "Estimator",
}
_STAGES = {"first_stage": "First stage", "reduced_form": "Reduced form"}
COLUMNS = (*ESTIMATORS, *_STAGES)
_SHOWN = {
    "2sls": ["f_effective", "cv_2sls", "verdict", "f_robust", "cv_gmmf"],
    "liml": ["f_effective", "cv_liml", "verdict_liml"],
    "gmmf": ["f_robust", "cv_gmmf", "verdict_gmmf"],
    "gmm": ["f_gmm", "cv_gmm", "verdict_gmm"],
    "first_stage": ["f_effective", "cv_2sls"],
}


def _sets(names: list[str], sets: list[RobustSet]) -> str | None:
    if not sets or any(found.intervals is None for found in sets):
        return None
    texts = [format_set(found.intervals or []) for found in sets]
    return texts[0] if len(texts) == 1 else "; ".join(map("{} {}".format, names, texts))


def table_column(
    summary: Summary,
    regression: Regression,
    what: str | None,
    first_stages: Callable[[], FirstStages],
    robust_sets: Callable[[], list[RobustSet]],
) -> TableColumn:
    """`what` is one of COLUMNS, which a row then names, or None for plain 2SLS."""
    model, own = summary.model, what or "2sls"
    statistics: dict[str, Any] = {
        "estimator": {**ESTIMATORS, **_STAGES}[own],
        "n_clusters": min(model.clusters.values(), default=None),
    }
    if model.shocks and model.shocks.method == "bhj" and own in ("ols", *_STAGES):
        statistics["estimator"] += " (shocks)"
    shown = _SHOWN.get(own, [])
    if own == "first_stage" and model.several:
        # The joint test says nothing of one regressor's own first stage.
        statistics["f_own"], shown = (
            first_stages().strength[regression.dependent].f_effective,
            ["f_own"],
        )
    elif shown:
        tests = {name: row for name, row in summary.rows.items() if name != "ols"}
        statistics |= {f"cv_{name}": row.critical_values[0.1] for name, row in tests.items()}
        statistics |= {f"verdict_{name}": row.verdict for name, row in tests.items()}
        statistics |= {
            "f_effective": tests["2sls"].statistic,
            "verdict": tests["2sls"].verdict,
            "f_robust": tests["gmmf"].statistic,
            "f_gmm": tests["gmm"].statistic if "gmm" in tests else None,
            "f": summary.f,
            "kleibergen_paap": lambda: without_nan(first_stages().kleibergen_paap.f),
            "k": model.k,
        }
    if own in _SHOWN and own in ESTIMATORS:
        statistics |= {
            "anderson_rubin": lambda: _sets(model.regressors, robust_sets()),
            "hansen_j": summary.hansen_j.statistic,
            "hansen_j_pvalue": summary.hansen_j.pvalue,
        }
    if summary.warnings:
        statistics["warning"], shown = "see fit.notes", [*shown, "warning"]
    shown = [*shown, "estimator"] if what else shown
    return TableColumn(model, regression, without_nan(statistics), shown)
