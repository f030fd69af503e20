"""From what a fit knows to its records."""

import math
from collections.abc import Iterable

from .._core import InputError
from .._inference.robust_sets import AndersonRubin, can_reject
from .._inference.statistics import Statistics
from .._inference.stock_yogo import stock_yogo
from .decisions import jackknife
from .description import describe
from .findings import Findings
from .records import TAUS, EstimatorRow, Report, RobustSet, Summary
from .verdict import verdict

# The Anderson-Rubin set takes a few hundred factors of a block, so these must be cheap.
_MOST_ROOT_COST = 5e7


def _row(findings: Findings, name: str) -> EstimatorRow:
    fit = findings.statistics
    statistic = math.nan if name == "ols" else fit.core.statistic(name)
    if math.isnan(statistic):
        return EstimatorRow(
            fit.estimates[name], statistic, dict.fromkeys(TAUS, math.nan), None, None
        )
    values = {tau: findings.tests.run(name, tau).critical_value for tau in TAUS}
    reject, strong = statistic > values[0.1], findings.decide(name).strong
    return EstimatorRow(fit.estimates[name], statistic, values, reject, strong)


def summarize(findings: Findings, estimators: Iterable[str] = ()) -> Summary:
    """With a row for each of `estimators`, or by default for all."""
    fit = findings.statistics
    rows = {name: _row(findings, name) for name in estimators or fit.estimates}
    remarks = findings.notes(), findings.warnings
    return Summary(
        describe(fit.outline, fit.sample),
        fit.core.f,
        fit.core.kappa,
        rows,
        findings.hansen_j,
        *remarks,
    )


def _robust_set(fit: Statistics) -> RobustSet | None:
    if fit.core.root_cost > _MOST_ROOT_COST:
        return None
    try:
        test = AndersonRubin(fit, 0.0, 0.05, True)
        return RobustSet(test.intervals, test.notes, can_reject(test))
    except InputError:
        return RobustSet(None, [], False)


def report(findings: Findings) -> Report:
    fit, limits = findings.statistics, {}
    if fit.outline.options.iid:
        if fit.core.k > 1:
            limits["bias"] = stock_yogo(fit.core.k, bias=0.1)
        limits["size"] = stock_yogo(fit.core.k, size=0.1)
    checks = {
        name: (test.statistic, test.critical_value)
        for name in fit.estimates
        if name in ("2sls", "gmmf") and (test := jackknife(fit, findings.tests, name))
    }
    robust_set = _robust_set(fit)
    return Report(summarize(findings), limits, checks, robust_set, verdict(findings, robust_set))
