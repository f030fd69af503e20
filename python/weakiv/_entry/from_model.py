"""Refitting a pyfixest or linearmodels IV model. What cannot be carried over is an error."""

from typing import Any

import numpy as np

from .._core import InputError
from .._formula.parser import parse
from .._formula.terms import column_term
from .._input.options import Options
from .._input.prepared import Prepared
from .._input.table import Table
from .arrays import fit_arrays
from .result import Fit, fit_rows


def _cannot(what: str, remedy: str = "Refit it, or call weakiv.fit on the data.") -> InputError:
    return InputError(f"from_model cannot carry over {what}. {remedy}")


def from_model(model: Any) -> Fit:
    """Test a fitted pyfixest or linearmodels IV model.

    The fit has exactly the model's sample, weights, effects and kind of covariance.

    Raises:
        InputError: If any of those cannot be carried over.
    """
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if "pyfixest" in packages:
        return _from_pyfixest(model)
    if "linearmodels" in packages:
        return _from_linearmodels(model)
    raise _cannot(f"a {type(model).__name__}", "Pass a fitted pyfixest or linearmodels IV model.")


def _pyfixest_small_sample(model: Any, clusters: int) -> bool:
    ssc = model._ssc_dict
    adjusted = bool(ssc["k_adj"])
    same_for_clusters = not clusters or bool(ssc["G_adj"]) == adjusted
    same_for_effects = not (adjusted and model._has_fixef) or ssc["k_fixef"] == "nonnested"
    if not (same_for_clusters and same_for_effects and (clusters < 2 or ssc["G_df"] == "min")):
        raise _cannot(
            f"the small-sample settings {ssc}", "Use the defaults, or turn both factors off."
        )
    return adjusted


def _pyfixest_covariance(model: Any) -> Options:
    kind = model._vcov_type_detail
    if kind in ("iid", "hetero", "HC1"):
        return Options(iid=kind == "iid")
    if kind == "CRV1" and len(model._clustervar) <= 2:
        return Options(clusters=tuple(column_term(name, True) for name in model._clustervar))
    if kind in ("NW", "DK") and model._lag is not None and model._time_id is not None:
        units = [model._panel_id] if kind == "NW" and model._panel_id is not None else []
        data = model._data
        # pyfixest takes neighbouring periods as one apart, whatever lies between them.
        groups = (
            data.groupby(units, observed=True)[model._time_id]
            if units
            else [(0, data[model._time_id])]
        )
        for _, times in groups:
            steps = np.diff(np.unique(times) if kind == "DK" else np.sort(times))
            if times.dtype.kind not in "iuf" or (steps != 1).any():
                raise _cannot(f"a HAC covariance with gaps or repeats in '{model._time_id}'")
        panel = column_term(units[0], True) if units else None
        return Options(lags=int(model._lag), time=column_term(model._time_id, True), panel=panel)
    raise _cannot(
        f"the covariance {kind!r} as set", "Use iid, hetero, CRV1, or NW or DK with a lag."
    )


def _from_pyfixest(model: Any) -> Fit:
    if not getattr(model, "_is_iv", False):
        raise _cannot("what is not one fitted IV model", "Pass one feols fit with an 'x ~ z' part.")
    if getattr(model, "_data", None) is None:
        raise _cannot("a model without its data", "Refit it with store_data=True and lean=False.")
    options = _pyfixest_covariance(model)
    if model._weights_name is not None:
        if model._weights_type != "aweights":
            raise _cannot("frequency weights", "Repeat each row as often as its weight, and refit.")
        options = options._replace(weights=column_term(model._weights_name))
    small_sample = _pyfixest_small_sample(model, len(options.clusters))
    options = options._replace(small_sample=small_sample, drop_singletons=False)
    formula = parse(model._fml)
    formula = formula._replace(intercept=formula.intercept and not model._drop_intercept)
    fit = fit_rows(Prepared(formula, options, Table(model._data), model._context or {}))

    ours, theirs = fit.estimates["2sls"], model.coef()
    coef = theirs.get(formula.treatment.name, theirs.iloc[-1])
    if fit.n != model._N or not abs(ours.coef - coef) <= 1e-3 * np.fmax(ours.se, 1e-3 * abs(coef)):
        raise _cannot(
            f"this model: its {model._N:,} rows give {coef:.6g}, and the refit's {fit.n:,} give "
            f"{ours.coef:.6g}",
            "The data may have changed, or a term may be read differently. Call weakiv.fit.",
        )
    return fit


def _linearmodels_covariance(result: Any) -> dict[str, Any]:
    kind, config = result.cov_type, result.cov_config
    if config.get("center"):
        raise _cannot("a centred covariance", "Refit with center=False.")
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
    raise _cannot(
        f"the covariance {kind!r} with {config.get('kernel', 'these settings')}",
        "Use unadjusted, robust, clustered, or the Bartlett kernel with a whole bandwidth.",
    )


def _from_linearmodels(result: Any) -> Fit:
    model: Any = getattr(result, "model", None)
    if not hasattr(model, "instruments") or not hasattr(model, "endog") or not model.endog.shape[1]:
        raise _cannot("what is not a fitted IV model", "Pass the result of IV2SLS(...).fit().")

    def columns(data: Any) -> dict[str, Any]:
        return dict(zip(map(str, data.cols), data.ndarray.T, strict=True))

    exog, weights = columns(model.exog), model.weights.ndarray[:, 0]
    constants = [name for name, values in exog.items() if (values == 1).all()]
    return fit_arrays(
        columns(model.dependent),
        columns(model.endog),
        columns(model.instruments),
        {name: values for name, values in exog.items() if name not in constants},
        intercept=bool(constants),
        weights=None if (weights == 1).all() else weights,
        small_sample=bool(result.debiased),
        **_linearmodels_covariance(result),
    )
