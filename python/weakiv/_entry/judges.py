"""The entry points that leave out each row or cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.parser import parse, with_covariates
from .._formula.terms import Formula
from .._inference.estimate import Estimate
from .._inference.ratios import Ratio
from .._input.options import Options, cluster_terms, column_option
from .._input.prepared import Prepared
from .._input.table import Table
from .._results import notes
from .._results.judges import judge_report
from .._streams.sources import source_for
from .._support.checks import require_one
from .formulas import caller_variables
from .judge_design import ByRow, JudgeDesign


def _parse_for(method: str, formula: str) -> Formula:
    parsed = parse(formula)
    require_one(method, [term.name for term in parsed.regressors], "Use weakiv.fit.")
    return parsed


def fit_judges(
    formula: str,
    data: Any,
    *,
    cluster: str | None = None,
    weights: str | None = None,
    covariates: Sequence[str] | None = None,
) -> JudgeDesign:
    """Analyse a judge design: a leave-out estimate, a set that survives weak judges, and checks.

    Args:
        formula: As in `fit`, with the judges as instruments and the cells within which cases are
            assigned at random as effects: ``y ~ controls | cells | x ~ C(judge)``.
        data: A pandas, polars or pyarrow table, or a dict of columns.
        cluster: What is assigned together, such as a shift. Each is left out whole.
        weights: Analytic or sampling weights.
        covariates: Columns or numeric terms that were fixed before assignment and are not
            controls, for balance and complier means. Rows where one is missing are dropped.

    Raises:
        InputError: With the column, the cause and the remedy.
    """
    if source_for(data):
        raise InputError(
            "fit_judges needs each row's leverage in memory, so it takes no stream. Load the "
            "columns it uses first."
        )
    parsed, table = _parse_for("fit_judges", formula), Table(data)
    if not (parsed.intercept or parsed.effects):
        raise InputError("fit_judges centres y and x, so it needs the constant. Remove '0 +'.")
    clusters = cluster_terms(cluster, table.names)
    if len(clusters) > 1:
        raise InputError(
            "fit_judges leaves out one cluster at a time, so it has no two-way form. Cluster on "
            f"whichever of '{clusters[0].name}' and '{clusters[1].name}' is assigned together."
        )
    options = Options(clusters=clusters, weights=column_option("weights", weights, False))
    parsed = with_covariates(parsed, () if covariates is None else covariates, table.names)
    rows = Prepared(parsed, options, table, caller_variables())
    found = rows.model.fit_judges(rows.numeric, rows.codes, rows.outline.covariates)
    report = judge_report(found, rows.outline, rows.levels, rows.remarks)
    return JudgeDesign(report, Ratio(*found.effect), ByRow(*found.by_row), table.index)


@dataclass(frozen=True)
class Ujive(Estimate):
    """The UJIVE estimate, with normal inference."""

    n: int
    notes: list[str]


def ujive(formula: str, data: Any, *, weights: str | None = None, **unsupported: Any) -> Ujive:
    """Kolesar's unbiased jackknife IV estimator, for many judges with few cases each.

    This is the published convention, for independent rows. y and x enter as they are, so the
    estimate can move far with their origin, and a note gives the centred one where that differs
    materially. `fit_judges` centres them, and takes clusters. The standard error allows for
    heteroskedasticity and for effects that differ. Rows with a leverage of one are dropped.
    """
    if unsupported:
        raise InputError(
            f"ujive has no option {next(iter(unsupported))!r}. It takes independent rows only, "
            "since leaving out one row does not remove the bias from others in its cluster. For "
            "clusters, use weakiv.fit_judges."
        )
    if source_for(data):
        raise InputError(
            "ujive needs each row's leverage in memory. Load the columns it uses first."
        )
    options = Options(weights=column_option("weights", weights, categorical=False))
    rows = Prepared(_parse_for("ujive", formula), options, Table(data), caller_variables())
    ((coef, se), centred), sample = rows.model.ujive(rows.numeric, rows.codes)
    if not np.isfinite(coef):
        raise InputError("The jackknife instrument is unrelated to the regressor. Use others.")
    dropped = notes.dropped_levels(rows.outline, sample, rows.levels)
    found = rows.remarks.notes + notes.on_sample(rows.outline, sample, dropped)
    found += rows.remarks.warnings + notes.on_origin(rows.outline, (coef, se), centred)
    return Ujive(coef, se, None, sample.n, found + notes.on_precision(rows.outline, sample))
