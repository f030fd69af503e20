"""Reading a fitted linearmodels model."""

from typing import Any

import numpy as np

from .._support.types import Floats
from .other_tools import cannot


def _covariance(result: Any) -> dict[str, Any]:
    kind, config = result.cov_type, result.cov_config
    if config.get("center"):
        raise cannot("a centred covariance", "Refit with center=False.")
    if kind in ("robust", "heteroskedastic"):
        return {}
    if kind in ("unadjusted", "homoskedastic"):
        return {"vcov": "iid"}
    if kind in ("clustered", "one-way") and config.get("clusters") is not None:
        return {"cluster": np.asarray(config["clusters"])}
    bandwidth = config.get("bandwidth")
    bartlett = config.get("kernel") in ("bartlett", "newey-west")
    if kind == "kernel" and bartlett and bandwidth is not None and bandwidth == int(bandwidth):
        return {"lags": int(bandwidth)}
    raise cannot(
        f"the covariance {kind!r} with {config.get('kernel', 'these settings')}",
        "Use unadjusted, robust, clustered, or the Bartlett kernel with a whole bandwidth.",
    )


def _weight_matrix(result: Any) -> Floats:
    """GMM's weight on the controls and instruments, as the same on the partialled instruments."""
    model, roots = result.model, np.sqrt(result.model.weights.ndarray)
    slopes = np.linalg.lstsq(model.exog.ndarray * roots, model.instruments.ndarray * roots)[0]
    partial = np.hstack([-slopes.T, np.eye(slopes.shape[1])])
    weight = np.linalg.inv(partial @ np.linalg.solve(np.asarray(result.weight_matrix), partial.T))
    return (weight + weight.T) / 2


def arguments(result: Any) -> dict[str, Any]:
    """For `fit_arrays`."""
    model: Any = getattr(result, "model", None)
    if not hasattr(model, "instruments") or not hasattr(model, "endog") or not model.endog.shape[1]:
        raise cannot("what is not a fitted IV model", "Pass the result of IV2SLS(...).fit().")

    def columns(data: Any) -> dict[str, Any]:
        return dict(zip(map(str, data.cols), data.ndarray.T, strict=True))

    exog, weights = columns(model.exog), model.weights.ndarray[:, 0]
    constants = [name for name, values in exog.items() if (values == 1).all()]
    return {
        "y": columns(model.dependent),
        "x": columns(model.endog),
        "z": columns(model.instruments),
        "controls": {name: values for name, values in exog.items() if name not in constants},
        "intercept": bool(constants),
        "weights": None if (weights == 1).all() else weights,
        "small_sample": bool(result.debiased),
        **_covariance(result),
        "weight_matrix": _weight_matrix(result) if hasattr(result, "weight_matrix") else None,
    }
