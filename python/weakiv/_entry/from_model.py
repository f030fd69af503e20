"""Refitting a pyfixest or linearmodels IV model, and checking the refit against it."""

import math
from typing import Any

from .._inference.estimate import Estimate
from .._inference.statistics import ESTIMATORS
from .._input import linearmodels
from .._input.other_tools import cannot
from .._input.pyfixest import PyfixestModel
from .._support.versions import blame_if_old
from .arrays import fit_arrays
from .result import Fit, findings_of, fit_rows


def from_model(model: Any) -> Fit:
    """Test a fitted pyfixest or linearmodels IV model.

    The fit has exactly the model's sample, weights, effects and kind of covariance. If the model's
    estimate or standard error is not that of the fit's 2SLS, a note says how they differ.

    Raises:
        InputError: If any of those cannot be carried over.
    """
    packages = {kind.__module__.partition(".")[0] for kind in type(model).__mro__}
    if "pyfixest" in packages:
        try:
            return _from_pyfixest(PyfixestModel(model))
        except (AttributeError, KeyError) as error:
            blame_if_old("pyfixest")
            raise cannot(f"a model that lacks {error}") from error
    if "linearmodels" in packages:
        return _from_linearmodels(model)
    raise cannot(f"a {type(model).__name__}", "Pass a fitted pyfixest or linearmodels IV model.")


def _agrees(ours: Estimate, coef: float, tolerance: float) -> bool:
    size = 1e-3 * abs(coef)
    return abs(ours.coef - coef) <= tolerance * (
        size if math.isnan(ours.se) else max(ours.se, size)
    )


def _compare_errors(fit: Fit, estimator: str, se: float) -> None:
    if not math.isclose(ours := fit.estimates[estimator].se, se, rel_tol=1e-3):
        findings_of(fit).remarks.note(
            f"The model's standard error is {se:.4g}, and that of {ESTIMATORS[estimator]} here "
            f"{ours:.4g}, since the two tools' conventions differ."
        )


def _from_pyfixest(model: PyfixestModel) -> Fit:
    for read in (model.by_formula, model.by_matrices):
        if (rows := read()) is None:
            continue
        fit = fit_rows(rows)
        # pyfixest absorbs effects only to a tolerance.
        if fit.n == model.n and _agrees(fit.estimates["2sls"], model.coef, 1e-3):
            _compare_errors(fit, "2sls", model.se)
            return fit
    raise cannot(
        f"this model: its {model.n:,} rows give {model.coef:.6g}, and the refit's {fit.n:,} give "
        f"{fit.estimates['2sls'].coef:.6g}",
        "Its effects may not have converged, or its columns may be collinear. Call weakiv.fit.",
    )


def _from_linearmodels(result: Any) -> Fit:
    fit = fit_arrays(**linearmodels.arguments(result))
    name, remarks = result.model.endog.cols[0], findings_of(fit).remarks
    coef, candidates = (
        result.params[name],
        [n for n in ("2sls", "gmm", "liml") if n in fit.estimates],
    )
    found = next((n for n in candidates if _agrees(fit.estimates[n], coef, 1e-5)), None)
    if found is None:
        remarks.warn(
            f"The model's own estimate, {coef:.6g} by {type(result.model).__name__} "
            f"({result.method}), is none of those here, and no test here speaks for it."
        )
        return fit
    if found != "2sls":
        remarks.note(f"The model's estimator is {ESTIMATORS[found]}: see is_strong({found!r}).")
    _compare_errors(fit, found, result.std_errors[name])
    return fit
