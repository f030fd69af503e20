"""A fit as frames and as plain values."""

from collections.abc import Iterable
from typing import Any

from .._inference.estimate import Estimate
from .._inference.first_stages import Strength
from .._results.records import Summary
from .plain import of_estimate, of_model, without_nan
from .report import statistic_names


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


def _coefficients(estimates: Iterable[Estimate], index: Any) -> Any:
    import pandas as pd

    numbers = [[e.coef, e.se, e.pvalue] for e in estimates]
    return pd.DataFrame(numbers, index, ["coef", "se", "pvalue"], dtype=float)


def first_stage(rows: dict[tuple[str, str], Estimate]) -> Any:
    import pandas as pd

    index = pd.MultiIndex.from_tuples(list(rows), names=["variable", "instrument"])
    return _coefficients(rows.values(), index)


def controls(rows: dict[str, Estimate]) -> Any:
    import pandas as pd

    return _coefficients(rows.values(), pd.Index(list(rows), name="control"))


def _estimator(summary: Summary, name: str) -> dict[str, Any]:
    model, row = summary.model, summary.rows[name]
    numbers = dict(zip(model.regressors, map(of_estimate, row.estimates), strict=True))
    found: dict[str, Any] = (
        {"coefficients": numbers} if model.several else numbers[model.regressors[0]]
    )
    if row.controls:
        found = {**found, "controls": {own: of_estimate(e) for own, e in row.controls.items()}}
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
