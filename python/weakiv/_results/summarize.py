"""From what a fit knows to its records."""

import math
from collections.abc import Iterable

from .._core import InputError
from .._inference import bootstrap
from .._inference.first_stages import kleibergen_paap, stages, strength
from .._inference.joint_sets import anderson_rubin
from .._inference.robust_sets import can_reject
from .._inference.statistics import ESTIMATORS, Statistics
from .._inference.stock_yogo import stock_yogo
from .._support.checks import require_one
from .description import describe
from .findings import Findings
from .records import (
    TAUS,
    Description,
    Entry,
    EstimatorRow,
    FirstStages,
    Regression,
    Report,
    RobustSet,
    Summary,
)
from .verdict import verdict

# The Anderson-Rubin set takes a few hundred factors of a block, so these must be cheap.
_MOST_ROOT_COST = 5e7
# With N regressors the sets take about N^3 times this many more, each with some fixed work.
_SEARCH_ROOTS, _SEARCH_OVERHEAD = 300, 1000


def _description(findings: Findings) -> Description:
    fit, shocks = findings.statistics, findings.shocks
    own = describe(fit.outline, fit.sample)
    if not shocks:
        return own
    # The user's model is the regional one, whichever rows were fitted.
    regional = describe(shocks.outline, fit.sample)
    return regional._replace(
        clusters=own.clusters, small_sample=own.small_sample, shocks=shocks.summary
    )


def _row(findings: Findings, name: str) -> EstimatorRow:
    fit, controls = findings.statistics, findings.controls.of(name)
    statistic = math.nan if name == "ols" else fit.core.statistic(name)
    if math.isnan(statistic):
        values = dict.fromkeys(TAUS, math.nan)
        return EstimatorRow(fit.estimates[name], statistic, values, None, None, controls)
    values = {tau: findings.tests.reported(name, tau).critical_value for tau in TAUS}
    reject, decision = statistic > values[0.1], findings.decisions[name]
    return EstimatorRow(fit.estimates[name], statistic, values, reject, decision.verdict, controls)


def summarize(findings: Findings, estimators: Iterable[str] = ()) -> Summary:
    """With a row for each of `estimators`, or by default for all."""
    fit = findings.statistics
    rows = {name: _row(findings, name) for name in estimators or fit.estimators}
    remarks = findings.notes(), findings.warnings
    return Summary(
        _description(findings),
        fit.core.f,
        fit.core.kappa,
        rows,
        findings.hansen_j,
        *remarks,
    )


def robust_set(
    fit: Statistics, regressor: str, draws: int | None = None, alpha: float = 0.05
) -> RobustSet:
    try:
        test = anderson_rubin(fit, alpha=alpha, regressor=regressor, bootstrap=draws)
        return RobustSet(test.intervals, test.notes, can_reject(test))
    except InputError:
        return RobustSet(None, [], False)


def _robust_sets(fit: Statistics) -> list[RobustSet]:
    cost, regressors = fit.core.root_cost, fit.outline.regressors
    if fit.several:
        cost = (cost + _SEARCH_OVERHEAD) * _SEARCH_ROOTS * len(regressors) ** 3
    return [robust_set(fit, name) for name in regressors] if cost <= _MOST_ROOT_COST else []


def _bootstrap(fit: Statistics) -> RobustSet | str | None:
    if not bootstrap.is_advised(fit):
        return None
    if not bootstrap.is_quick(fit):
        return bootstrap.CALL
    found = robust_set(fit, fit.outline.regressors[0], bootstrap.DRAWS)
    return found if found.informative else None


def report(findings: Findings) -> Report:
    fit, limits = findings.statistics, {}
    if fit.outline.options.iid and not fit.several:
        if fit.core.k > 1:
            limits["bias"] = stock_yogo(fit.core.k, bias=0.1)
        limits["size"] = stock_yogo(fit.core.k, size=0.1)
    checks = {
        name: (check.test.statistic, check.test.critical_value)
        for name in ("2sls", "gmmf", "gmm")
        if (check := findings.decisions.check(name))
    }
    drawn, sets = _bootstrap(fit), _robust_sets(fit)
    joint = FirstStages(kleibergen_paap(fit), strength(fit)) if fit.several else None
    words = verdict(findings, sets, drawn)
    return Report(summarize(findings), limits, checks, sets, drawn, joint, words)


def regression(findings: Findings, what: str, regressor: str | None) -> Regression:
    """`what` is an estimator, "first_stage" or "reduced_form"."""
    fit, outline = findings.statistics, findings.statistics.outline
    variable = 0 if regressor is None else 1 + fit.position(regressor)
    if variable and what != "first_stage":
        raise InputError(f"Only a first stage belongs to one regressor. Write column({what!r}).")
    if what in ESTIMATORS:
        fit.require(what)
        own = dict(zip(outline.regressors, fit.estimates[what], strict=True))
        return Regression(outline.numeric[0], own | findings.controls.of(what))
    if what == "first_stage" and not variable:
        remedy = f"Name one, as in column('first_stage', regressor={outline.regressors[0]!r})."
        require_one("column('first_stage')", outline.regressors, remedy)
        variable = 1
    if not (own := stages(fit)[variable]):
        raise InputError(
            "Categorical instruments have no coefficients to show. See fit.groups(), or write "
            "their dummies as columns."
        )
    return Regression(outline.numeric[variable], own | findings.controls.in_stage(variable))


def entry(findings: Findings) -> Entry:
    fit, drawn = findings.statistics, _bootstrap(findings.statistics)
    names, sets = fit.outline.regressors, _robust_sets(fit)
    pairs = zip(names, stages(fit)[1:], strict=True)
    drawn = drawn if isinstance(drawn, RobustSet) else None
    return Entry(
        _description(findings),
        _row(findings, "2sls"),
        {(name, instrument): e for name, stage in pairs for instrument, e in stage.items()},
        dict(zip(names, sets, strict=False)),
        drawn,
        findings.controls.bases,
        findings.notes(),
        findings.warnings_for(["2sls"])
        + [f"Bootstrap: {n}" for n in (drawn.notes if drawn else ())],
    )
