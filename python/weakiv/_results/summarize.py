"""From what a fit knows to its records."""

import math
from collections.abc import Iterable

from .._core import InputError
from .._inference import bootstrap
from .._inference.first_stages import kleibergen_paap, strength
from .._inference.joint_sets import anderson_rubin
from .._inference.robust_sets import can_reject
from .._inference.statistics import Statistics
from .._inference.stock_yogo import stock_yogo
from .description import describe
from .findings import Findings
from .records import TAUS, EstimatorRow, FirstStages, Report, RobustSet, Summary
from .verdict import verdict

# The Anderson-Rubin set takes a few hundred factors of a block, so these must be cheap.
_MOST_ROOT_COST = 5e7
# With N regressors the sets take about N^3 times this many more, each with some fixed work.
_SEARCH_ROOTS, _SEARCH_OVERHEAD = 300, 1000


def _row(findings: Findings, name: str) -> EstimatorRow:
    fit = findings.statistics
    statistic = math.nan if name == "ols" else fit.core.statistic(name)
    if math.isnan(statistic):
        return EstimatorRow(
            fit.estimates[name], statistic, dict.fromkeys(TAUS, math.nan), None, None
        )
    values = {tau: findings.tests.reported(name, tau).critical_value for tau in TAUS}
    reject, decision = statistic > values[0.1], findings.decisions[name]
    return EstimatorRow(fit.estimates[name], statistic, values, reject, decision.verdict)


def summarize(findings: Findings, estimators: Iterable[str] = ()) -> Summary:
    """With a row for each of `estimators`, or by default for all."""
    fit = findings.statistics
    rows = {name: _row(findings, name) for name in estimators or fit.estimators}
    remarks = findings.notes(), findings.warnings
    return Summary(
        describe(fit.outline, fit.sample),
        fit.core.f,
        fit.core.kappa,
        rows,
        findings.hansen_j,
        *remarks,
    )


def _robust_set(fit: Statistics, regressor: str, draws: int | None = None) -> RobustSet:
    try:
        test = anderson_rubin(fit, regressor=regressor, bootstrap=draws)
        return RobustSet(test.intervals, test.notes, can_reject(test))
    except InputError:
        return RobustSet(None, [], False)


def _robust_sets(fit: Statistics) -> list[RobustSet]:
    cost, regressors = fit.core.root_cost, fit.outline.regressors
    if fit.several:
        cost = (cost + _SEARCH_OVERHEAD) * _SEARCH_ROOTS * len(regressors) ** 3
    return [_robust_set(fit, name) for name in regressors] if cost <= _MOST_ROOT_COST else []


def _bootstrap(fit: Statistics) -> RobustSet | str | None:
    if not bootstrap.is_advised(fit):
        return None
    if not bootstrap.is_quick(fit):
        return bootstrap.CALL
    found = _robust_set(fit, fit.outline.regressors[0], bootstrap.DRAWS)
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
    stages = FirstStages(kleibergen_paap(fit), strength(fit)) if fit.several else None
    words = verdict(findings, sets, drawn)
    return Report(summarize(findings), limits, checks, sets, drawn, stages, words)
