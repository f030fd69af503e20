"""A fit as a frame, as plain values, and as a column of a maketables table."""

import math
from typing import TYPE_CHECKING, Any, cast

from ._report import STATISTICS, TAUS, covariance, rejects

if TYPE_CHECKING:
    from ._fit import Fit

_TABLE_LABELS = {
    "f_effective": "Effective F (2SLS)",
    "cv_2sls": "Critical value (2SLS)",
    "f_robust": "Robust F (GMMf only)",
    "cv_gmmf": "Critical value (GMMf)",
    "f": "Non-robust F",
    "hansen_j": "Hansen J",
    "hansen_j_pvalue": "Hansen J p-value",
    "k": "Instruments",
}


def _critical_value(fit: "Fit", estimator: str, tau: float = 0.1) -> float:
    undefined = estimator == "ols" or rejects(fit, estimator) is None
    return math.nan if undefined else fit.test(estimator, tau=tau).critical_value


def _rows(fit: "Fit") -> dict[str, dict[str, Any]]:
    return {
        name: {
            "coef": estimate.coef,
            "se": estimate.se,
            "pvalue": estimate.pvalue,
            **dict(zip(("conf_low", "conf_high"), estimate.conf_int(), strict=True)),
            "f_name": STATISTICS.get(name),
            "f": math.nan if name == "ols" else fit._core.statistic(name),
            "critical_value": _critical_value(fit, name),
            "reject": None if name == "ols" else rejects(fit, name),
        }
        for name, estimate in fit.estimates.items()
    }


def tidy(fit: "Fit") -> Any:
    import pandas as pd

    frame = pd.DataFrame.from_dict(_rows(fit), orient="index")
    return frame.astype({"reject": "boolean"}).rename_axis("estimator")


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(entry) for key, entry in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_dict(fit: "Fit") -> dict[str, Any]:
    outline, estimates = fit._outline, _rows(fit)
    for name in list(estimates)[1:]:
        estimates[name]["critical_values"] = {str(t): _critical_value(fit, name, t) for t in TAUS}
    return _without_nan(
        {
            "outcome": outline.numeric[0],
            "endogenous": outline.numeric[1],
            "instruments": outline.names("Instrument"),
            "controls": outline.names("Control"),
            "fixed_effects": outline.names("Effect"),
            "covariance": covariance(fit),
            "small_sample": outline.options.small_sample,
            **{
                key: getattr(fit, key)
                for key in ("n", "k", "f", "f_effective", "f_robust", "kappa")
            },
            "estimates": estimates,
            "hansen_j": {"statistic": fit.hansen_j.statistic, "pvalue": fit.hansen_j.pvalue},
            "notes": fit.notes,
        }
    )


class MakeTables:
    """The plug-in interface of maketables. The coefficient is that of 2SLS."""

    @property
    def _fit(self) -> "Fit":
        return cast("Fit", self)

    @property
    def __maketables_coef_table__(self) -> Any:
        import pandas as pd

        e, name = self._fit.estimates["2sls"], self._fit._outline.numeric[1]
        row = [e.coef, e.se, e.coef / e.se, e.pvalue, *e.conf_int()]
        return pd.DataFrame([row], [name], ["b", "se", "t", "p", "ci95l", "ci95u"])

    @property
    def __maketables_depvar__(self) -> str:
        return self._fit._outline.numeric[0]

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._fit._outline.names("Effect")) or None

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return dict(_TABLE_LABELS)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        # maketables takes labels from the first model only, and otherwise prints the key.
        return ["N", *list(_TABLE_LABELS.values())[:4]]

    def __maketables_stat__(self, key: str) -> Any:
        fit = self._fit
        key = next((short for short, label in _TABLE_LABELS.items() if label == key), key)
        if key in ("cv_2sls", "cv_gmmf"):
            return _without_nan(_critical_value(fit, key.removeprefix("cv_")))
        if key in ("hansen_j", "hansen_j_pvalue"):
            return _without_nan(
                fit.hansen_j.statistic if key == "hansen_j" else fit.hansen_j.pvalue
            )
        if key in _TABLE_LABELS:
            return _without_nan(getattr(fit, key))
        return {"N": fit.n, "se_type": covariance(fit)}.get(key)
