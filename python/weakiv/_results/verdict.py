"""The verdict in words, and what to do next. It recommends only what is defined for the fit."""

import math
from collections.abc import Callable

from .._core import InputError
from .._inference.joint_sets import anderson_rubin
from .._inference.robust_sets import ConditionalLikelihoodRatio, RobustTestBase, can_reject
from .._inference.statistics import ESTIMATORS, Statistics
from .._support.words import quoted
from .decisions import Decision
from .findings import Findings
from .records import RobustSet

_MANY_JUDGES = 10
# The independent terms with which Anderson-Rubin has some power for one instrument.
_TERMS_FOR_ONE = 6
# A regressor is named alone if its part in the weakest combination is this many times any other's.
_DOMINANCE = 2


def _works(test: Callable[..., RobustTestBase], fit: Statistics) -> bool:
    try:
        return can_reject(test(fit, 0.0, 0.05, True))
    except InputError:
        return False


def _next_step(fit: Statistics, robust_sets: list[RobustSet]) -> list[str]:
    k, outline, sets = fit.core.k, fit.outline, []
    shown = min(robust_sets, key=lambda found: found.informative, default=None)
    if shown.informative if shown else _works(anderson_rubin, fit):
        call = f"fit.anderson_rubin({'regressor=...' * fit.several})"
        sets.append(f"the Anderson-Rubin set{'s' * fit.several} above" if shown else call)
    # CLR needs all of the covariance of which Anderson-Rubin needs a part.
    has_covariance = shown.intervals is not None if shown else bool(sets)
    if k > 1 and not fit.several and has_covariance and _works(ConditionalLikelihoodRatio, fit):
        sets.append("fit.clr()")
    if sets:
        steps = [f"Next, report {' or '.join(sets)}, not the Wald intervals."]
    elif (
        k > outline.endogenous
        and fit.ceiling()[0] > _TERMS_FOR_ONE * outline.endogenous
        and (has_covariance or 0 < fit.clusters <= k)
    ):
        steps = ["Next, use fewer instruments, so that the Anderson-Rubin test can reject."]
    else:
        steps = ["No test that survives weak instruments can be used with this covariance."]
    takes_it = not fit.two_way and outline.options.lags is None and outline.source == "memory"
    has_constant = outline.intercept or outline.names("effect")
    if fit.sample.grouped and k >= _MANY_JUDGES and takes_it and has_constant and not fit.several:
        steps.append("With many judges, use weakiv.fit_judges, whose set survives weak ones.")
    return steps


def _on_2sls(decision: Decision, statistic: str) -> str:
    if decision.strong:
        return (
            f"The instruments are strong enough for 2SLS: {statistic} rules out a bias above "
            "10% of the worst OLS bias. Report it with its critical value."
        )
    if decision.strong is None:
        return "The instruments cannot be tested for 2SLS: see the notes."
    start = f"The instruments may be weak for 2SLS: {statistic} is"
    if decision.overturned:
        return f"{start} above its critical value, but {decision.overturned}."
    return f"{start} below its critical value."


def _on_gmmf(decision: Decision, tsls: Decision, statistic: str) -> list[str]:
    if decision.strong and not tsls.strong:
        return [
            f"The {statistic} passes its own test, which speaks only for GMMf and not for 2SLS. "
            "Consider reporting GMMf, with both statistics and its critical value."
        ]
    if decision.strong is not False:
        return []
    text = "They may be weak for GMMf" + (", so keep 2SLS" if tsls.strong else " too")
    if decision.overturned and decision.overturned == tsls.overturned:
        return [f"{text}, for the same reason."]
    if decision.overturned:
        return [f"{text}: the {statistic} is above its critical value, but {decision.overturned}."]
    return [f"{text}."]


def _on_weakest(fit: Statistics) -> list[str]:
    parts = zip(map(abs, fit.core.weakest("2sls") or ()), fit.outline.regressors, strict=False)
    sizes = {name: size for size, name in parts}
    largest = max(sizes.values(), default=0.0)
    names = [name for name, size in sizes.items() if size > largest / _DOMINANCE]
    if len(names) > 1:
        return [f"The weakest first stage is that of a combination of {quoted(names)}."]
    return [f"The weakest regressor is '{name}'." for name in names]


def verdict(findings: Findings, robust_sets: list[RobustSet]) -> str:
    fit = findings.statistics
    decisions = {name: findings.decide(name) for name in fit.estimators[1:]}
    tested = [name for name in ("2sls", "gmmf") if not math.isnan(fit.core.statistic(name))]
    if any(decisions[name].strong is None for name in tested):
        return "Do not trust these tests until you have checked the warnings below."
    tsls, gmmf = decisions.pop("2sls"), decisions.pop("gmmf")
    sentences = [_on_2sls(tsls, "g_min" if fit.several else "the effective F")]
    if fit.estimators_coincide:
        decisions.clear()
    else:
        sentences += _on_gmmf(gmmf, tsls, "robust g_min" if fit.several else "robust F")
    if fit.has_two_instrument_rule and (tsls.strong or gmmf.strong):
        exact = findings.tests.with_exact_bias("2sls" if tsls.strong else "gmmf").critical_value
        sentences.insert(
            1 if tsls.strong else 2,
            f"With two instruments that value is {exact:.2f}: the table's is too low.",
        )
    sentences += [
        f"For {ESTIMATORS[name]} the F is above its critical value, but {other.overturned}."
        for name, other in decisions.items()
        if other.overturned and not (name == "liml" and tsls.overturned)
    ]
    if fit.several and tsls.strong is False:
        sentences += _on_weakest(fit)
    if not (tsls.strong or gmmf.strong):
        sentences += _next_step(fit, robust_sets)
    return " ".join(sentences)
