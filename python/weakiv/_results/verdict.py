"""The verdict in words, and what to do next. It recommends only what is defined for the fit."""

import math
from collections.abc import Callable

from .._core import InputError
from .._inference.clr import ConditionalLikelihoodRatio
from .._inference.joint_sets import anderson_rubin
from .._inference.power import one_cluster_dominates
from .._inference.robust_sets import RobustTestBase, can_reject
from .._inference.statistics import ESTIMATORS, Statistics
from .._support.words import count, listed, quoted
from .findings import Findings
from .influence import Dominant
from .records import RobustSet

_MANY_JUDGES = 10
# The independent terms with which Anderson-Rubin has some power for one instrument.
_TERMS_FOR_ONE = 6
# A regressor is named alone if its part in the weakest combination is this many times any other's.
_DOMINANCE = 2
# CLR is advised only with this many clusters, and this many for each instrument.
_CLR_CLUSTERS, _CLR_CLUSTERS_EACH = 50, 20
# More than these do not explain a failed check.
_MANY_UNITS = 200


def _works(test: Callable[..., RobustTestBase], fit: Statistics) -> bool:
    try:
        return can_reject(test(fit, 0.0, 0.05, True))
    except InputError:
        return False


def _next_step(
    fit: Statistics, robust_sets: list[RobustSet], drawn: RobustSet | str | None
) -> list[str]:
    k, outline, sets = fit.core.k, fit.outline, []
    shown = min(robust_sets, key=lambda found: found.informative, default=None)
    asymptotic = shown.informative if shown else _works(anderson_rubin, fit)
    if drawn and not (asymptotic and one_cluster_dominates(fit)):
        sets.append(drawn if isinstance(drawn, str) else "the bootstrap set above")
    elif asymptotic:
        call = f"fit.anderson_rubin({'regressor=...' * fit.several})"
        sets.append(f"the Anderson-Rubin set{'s' * fit.several} above" if shown else call)
    # CLR needs all of the covariance of which Anderson-Rubin needs a part.
    has_covariance = shown.intervals is not None if shown else bool(sets)
    few_clusters = 0 < fit.clusters < max(_CLR_CLUSTERS, _CLR_CLUSTERS_EACH * k)
    suits_clr = k > 1 and not fit.several and not few_clusters
    if suits_clr and has_covariance and _works(ConditionalLikelihoodRatio, fit):
        sets.append("fit.clr()")
    if sets:
        steps = [f"Next, report {' or '.join(sets)}{', not the Wald intervals' * (k > 1)}."]
    elif (
        k > outline.endogenous
        and fit.ceiling() > _TERMS_FOR_ONE * outline.endogenous
        and (has_covariance or 0 < fit.clusters <= k)
    ):
        steps = ["Next, use fewer instruments, so that the Anderson-Rubin test can reject."]
    else:
        steps = ["No test that holds at any strength can be used with this covariance."]
    takes_it = (
        not fit.may_be_indefinite and outline.options.lags is None and outline.source == "memory"
    )
    takes_it = takes_it and outline.has_constant and not fit.several
    if fit.sample.grouped and k >= _MANY_JUDGES and takes_it:
        steps.append("With many judges, use weakiv.fit_judges, whose set holds at any strength.")
    return steps


def _failure(findings: Findings, estimator: str) -> str:
    """Which test of ours leaves an estimator unconfirmed, and why."""
    fit, failed = findings.statistics, findings.decisions[estimator].failed
    assert failed is not None
    chance = f"(p = {failed.pvalue:.3f})"
    if (other := findings.decisions.on_shocks) and not other[estimator].strong:
        return f"that of the regression on the shocks, method='bhj' {chance}"
    if (check := findings.decisions.check(estimator)) is None:
        return f"our stricter one for two instruments {chance}"
    text, k = f"the jackknife check {chance}", fit.core.k
    unit = findings.decisions.unit(check.is_kernel)
    if estimator == "2sls" and findings.dominant:
        return text
    if check.test.statistic == 0:
        return f"{text}, as it rests on too few {unit}s to estimate its variance"
    units, each = min(check.df, check.units), ""
    if estimator == "gmmf" and k > 1 and not check.is_kernel:
        units, each = units / k, " for each instrument"
    if units > _MANY_UNITS:
        return text
    return f"{text}, as its variance rests on about {count(max(1, round(units)), unit)}{each}"


def _on_dominant(unit: Dominant) -> str:
    start = f"{unit.share:.0%} of its variance comes from {unit.name}, without which"
    if math.isnan(unit.statistic) or any(map(math.isnan, unit.coefs)):
        return f"{start} no first stage is left."
    coefs = listed([f"{coef:.4g}" for coef in unit.coefs])
    return f"{start} the F is {unit.statistic:.2f} and 2SLS is {coefs}: see fit.influence()."


def _on_2sls(findings: Findings) -> list[str]:
    fit, found = findings.statistics, findings.decisions["2sls"].verdict
    statistic = "g_min" if fit.several else "the effective F"
    subject = "The instrument" + "s" * (fit.core.k > 1)
    if found == "strong":
        return [
            f"{subject} {'are' if fit.core.k > 1 else 'is'} strong enough for 2SLS: {statistic} "
            "rules out a bias above 10% of the worst OLS bias. Report it with its critical value."
        ]
    if found == "weak":
        return [f"{subject} may be weak for 2SLS: {statistic} is below its critical value."]
    if found is None:
        return [f"{subject} cannot be tested for 2SLS: see the notes."]
    failure, unit = _failure(findings, "2sls"), findings.dominant
    text = f"Strength is unconfirmed for 2SLS: {statistic} passes its test, but not {failure}."
    return [text, _on_dominant(unit)] if unit else [text]


def _on_gmmf(findings: Findings) -> list[str]:
    tsls, gmmf = (findings.decisions[name].verdict for name in ("2sls", "gmmf"))
    statistic = "robust g_min" if findings.statistics.several else "robust F"
    keep = ", so keep 2SLS" * (tsls == "strong")
    if gmmf == "weak":
        return [f"They may be weak for GMMf{keep}{' too' * (tsls == gmmf)}."]
    if gmmf == "unconfirmed":
        failure = _failure(findings, "gmmf")
        return [
            f"Strength is unconfirmed for GMMf{keep}: the {statistic} passes, but not {failure}."
        ]
    if gmmf is None or tsls == "strong":
        return []
    text = f"The {statistic} passes its own test, which speaks only for GMMf and not for 2SLS."
    if not _gmmf_serves(findings):
        return [text, "See the warnings before you rely on it."]
    return [text, "Consider reporting GMMf, with both statistics and its critical value."]


def _gmmf_serves(findings: Findings) -> bool:
    return bool(findings.decisions["gmmf"].strong) and not findings.warnings


def _on_weakest(fit: Statistics) -> list[str]:
    parts = zip(map(abs, fit.core.weakest("2sls") or ()), fit.outline.regressors, strict=False)
    sizes = {name: size for size, name in parts}
    largest = max(sizes.values(), default=0.0)
    names = [name for name, size in sizes.items() if size > largest / _DOMINANCE]
    if len(names) > 1:
        return [f"The weakest first stage is that of a combination of {quoted(names)}."]
    return [f"The weakest regressor is '{name}'." for name in names]


def verdict(findings: Findings, robust_sets: list[RobustSet], drawn: RobustSet | str | None) -> str:
    fit, decisions = findings.statistics, findings.decisions
    tested = [name for name in ("2sls", "gmmf") if not math.isnan(fit.core.statistic(name))]
    if any(decisions[name].verdict is None for name in tested):
        return "Do not trust these tests until you have checked the warnings below."
    tsls, sentences = decisions["2sls"], _on_2sls(findings)
    if not fit.estimators_coincide:
        sentences += _on_gmmf(findings)
        sentences += [
            f"Strength is unconfirmed for {ESTIMATORS[name]}: its F passes, but not "
            f"{_failure(findings, name)}."
            for name in fit.estimators[2:]
            if decisions[name].failed and name != "gmmf" and not (name == "liml" and tsls.failed)
        ]
    if fit.several and tsls.verdict == "weak":
        sentences += _on_weakest(fit)
    if not (tsls.strong or _gmmf_serves(findings)):
        sentences += _next_step(fit, robust_sets, drawn)
    return " ".join(sentences)
