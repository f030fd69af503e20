"""Records as plain values, ready for JSON."""

import math
from typing import Any

from .._inference.estimate import Estimate
from .._results.records import Description


def without_nan(value: Any) -> Any:
    """What is undefined or infinite becomes None."""
    if isinstance(value, dict):
        return {key: without_nan(entry) for key, entry in value.items()}
    if isinstance(value, (list, tuple)):
        return [without_nan(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def of_estimate(estimate: Estimate) -> dict[str, float]:
    low, high = estimate.conf_int()
    numbers = {"coef": estimate.coef, "se": estimate.se, "pvalue": estimate.pvalue}
    return numbers | {"conf_low": low, "conf_high": high}


def of_model(model: Description) -> dict[str, Any]:
    return {
        "outcome": model.outcome,
        "endogenous": model.regressors if model.several else model.regressors[0],
        "instruments": model.instruments,
        "controls": model.controls,
        "fixed_effects": model.effects,
        "covariance": model.covariance,
        "small_sample": model.small_sample,
        "n": model.n,
        "k": model.k,
        **({"shocks": model.shocks._asdict()} if model.shocks else {}),
    }
