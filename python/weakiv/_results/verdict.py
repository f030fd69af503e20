"""Deciding whether the instruments are strong, and what to do next."""

import math

from .findings import Findings
from .notes import variance_is_suspect
from .records import RobustSet


def rejects(findings: Findings, estimator: str) -> bool | None:
    """The default test's decision, or None where it is undefined."""
    undefined = math.isnan(findings.statistics.core.statistic(estimator))
    return None if undefined else findings.tests.run(estimator).reject


def verdict(findings: Findings, robust_set: RobustSet | None) -> str:
    fit = findings.statistics
    tsls, gmmf = rejects(findings, "2sls"), rejects(findings, "gmmf")
    if (tsls or gmmf) and variance_is_suspect(fit):
        return "Do not trust these tests until you have checked the warning on the variance."
    if tsls:
        text = (
            "The instruments are strong enough for 2SLS: the effective F rules out a bias above "
            "10% of the worst OLS bias. Report it with its critical value."
        )
        return f"{text} They may be weak for GMMf, so keep 2SLS." if gmmf is False else text
    text = "The instruments may be weak for 2SLS: the effective F is below its critical value."
    if tsls is None:
        text = "The instruments cannot be tested for 2SLS: see the notes."
    if gmmf:
        return (
            f"{text} The robust F passes its own test, which speaks only for GMMf and not for "
            "2SLS. Consider reporting GMMf, with both statistics."
        )
    if gmmf is False:
        text += " They may be weak for GMMf too."
    if robust_set and robust_set.intervals is None:
        return f"{text} Next, use fewer instruments, so that the Anderson-Rubin test exists."
    step = "the Anderson-Rubin set above" if robust_set else "the set from fit.anderson_rubin()"
    if fit.core.k > 1:
        step += " or fit.clr()"
    text += f" Next, report {step}, not the Wald intervals."
    if fit.sample.groups and fit.core.k >= 10 and not fit.outline.clusters:
        text += " With many judges, consider weakiv.ujive."
    return text
