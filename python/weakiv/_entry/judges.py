"""The entry points that leave out each row or cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.parser import parse, require_text, with_covariates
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
from .formulas import caller_variables, translating
from .judge_design import ByRow, JudgeDesign


def _prepare(
    method: str,
    formula: str,
    table: Table,
    options: Options,
    context: Mapping[str, Any],
    covariates: Any = (),
) -> Prepared:
    with translating(formula, table, context):
        parsed = with_covariates(parse(formula), covariates, table.names)
        require_one(method, [term.name for term in parsed.regressors], "Use weakiv.fit.")
        rows = Prepared(parsed, options, table, context)
    require_one(method, rows.outline.regressors, "Use weakiv.fit.")
    _find_identifiers(parsed, rows)
    return rows


def _find_identifiers(formula: Formula, rows: Prepared) -> None:
    """Warns where no instrument is categorical, and one looks like the judges' numbers."""
    instruments = [term for term in rows.outline.terms if term.role == "instrument"]
    if any(term.label is not None for term in instruments):
        return
    columns = {t.name: t.factors[0] for t in formula.instruments if len(t.factors) == 1}
    for term in instruments:
        if term.numeric is None or not (term.name in columns and columns[term.name].lookup):
            continue
        values = np.asarray(rows.numeric[term.numeric], float)
        if not (values % 1 > 0).any() and len(np.unique(values[np.isfinite(values)])) > 2:
            rows.remarks.warn(
                f"'{term.name}' holds whole numbers, and is taken as one numeric instrument. If "
                f"they identify the judges, write C({columns[term.name].spelling})."
            )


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

    Example:
        >>> import numpy as np, weakiv
        >>> rng, judge = np.random.default_rng(0), np.arange(6000) % 30
        >>> age, u = rng.normal(size=(2, 6000))
        >>> x = judge / 15 + u > 1
        >>> cases = {"judge": judge, "age": age, "x": x, "y": x + u + age > 1}
        >>> design = weakiv.fit_judges("y ~ 1 | x ~ C(judge)", cases, covariates=["age"])
        >>> round(design.estimate.coef, 2), round(design.strength, 1)
        (0.35, 17.6)
    """
    require_text(formula)
    if source_for(data):
        raise InputError(
            "fit_judges needs each row's leverage in memory, so it takes no stream. Load the "
            "columns it uses first."
        )
    table = Table(data)
    clusters = cluster_terms(cluster, table.names)
    if len(clusters) > 1:
        raise InputError(
            "fit_judges leaves out one cluster at a time, so it has no two-way form. Cluster on "
            f"whichever of {' and '.join(repr(c.name) for c in clusters)} is assigned together."
        )
    options = Options(clusters=clusters, weights=column_option("weights", weights, False))
    named = () if covariates is None else covariates
    rows = _prepare("fit_judges", formula, table, options, caller_variables(), named)
    if not rows.outline.has_constant:
        raise InputError("fit_judges centres y and x, so it needs the constant. Remove '0 +'.")
    with rows.remarks.explaining():
        found = rows.model.fit_judges(rows.numeric, rows.codes, rows.outline.covariates)
    explained = found.sample.k * found.f
    rows.check_copies([explained / (explained + found.sample.n)])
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
    The result is an `Estimate` that also has `n` and `notes`.

    Example:
        >>> import numpy as np, weakiv
        >>> rng, judge = np.random.default_rng(0), np.arange(6000) % 30
        >>> age, u = rng.normal(size=(2, 6000))
        >>> x = judge / 15 + u > 1
        >>> cases = {"judge": judge, "age": age, "x": x, "y": x + u + age > 1}
        >>> round(weakiv.ujive("y ~ 1 | x ~ C(judge)", cases).coef, 2)
        0.35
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
    require_text(formula)
    rows = _prepare("ujive", formula, Table(data), options, caller_variables())
    with rows.remarks.explaining():
        ((coef, se), centred), sample = rows.model.ujive(rows.numeric, rows.codes)
    if not np.isfinite(coef):
        raise InputError("The jackknife instrument is unrelated to the regressor. Use others.")
    dropped = notes.dropped_levels(rows.outline, sample, rows.levels)
    found = rows.remarks.notes + notes.on_sample(rows.outline, sample, dropped)
    found += rows.remarks.warnings + notes.on_origin(rows.outline, (coef, se), centred)
    return Ujive(coef, se, None, sample.n, found + notes.on_precision(rows.outline, sample))
