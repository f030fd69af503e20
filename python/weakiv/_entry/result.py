"""The result of a fit."""

from collections.abc import Mapping
from typing import Any

from .._inference.critical import WeakInstrumentTest
from .._inference.estimate import Estimate
from .._inference.hansen import HansenJ
from .._inference.robust_sets import AndersonRubin, ConditionalLikelihoodRatio
from .._inference.weak_tests import TESTED
from .._input.prepared import Prepared
from .._present import tables
from .._present.document import as_html, as_latex, as_text
from .._present.maketables import MakeTables, TableColumn
from .._present.report import fit_document
from .._results.findings import Findings
from .._results.summarize import report, summarize
from .._support import checks


class Fit(MakeTables):
    """A fitted IV model: print it for the report.

    It comes from `fit` and its relatives, and holds no rows. It can be pickled to pass it to
    another process; to store results, use `to_dict`.
    """

    _TABLE_LABELS = tables.TABLE_LABELS
    _TABLE_DEFAULTS = ("f_effective", "cv_2sls", "f_robust", "cv_gmmf")

    def __init__(self, findings: Findings) -> None:
        self._findings, self._core = findings, findings.statistics.core

    @property
    def n(self) -> int:
        """The rows used."""
        return self._core.n

    @property
    def k(self) -> int:
        """The rank of the instruments after partialling out."""
        return self._core.k

    @property
    def f(self) -> float:
        """The non-robust first-stage F."""
        return self._core.f

    @property
    def f_effective(self) -> float:
        """Montiel Olea and Pflueger's effective F, which speaks for 2SLS and LIML."""
        return self._core.statistic("2sls")

    @property
    def f_robust(self) -> float:
        """The robust F, which speaks only for GMMf. NaN, with a note, if W2 is singular."""
        return self._core.statistic("gmmf")

    @property
    def kappa(self) -> float:
        """LIML's kappa."""
        return self._core.kappa

    @property
    def estimates(self) -> Mapping[str, Estimate]:
        """By estimator: "ols", "2sls", "liml", "gmmf", and "gmm" with a `weight_matrix`."""
        return self._findings.statistics.estimates

    @property
    def notes(self) -> list[str]:
        """Sentences on what was dropped, repaired or undefined."""
        return self._findings.notes() + self._findings.warnings

    def test(
        self,
        estimator: str = "2sls",
        *,
        tau: float = 0.1,
        alpha: float = 0.05,
        benchmark: str = "ols",
        method: str = "patnaik",
        seed: int | None = 0,
        draws: int = 200_000,
    ) -> WeakInstrumentTest:
        """Test the null of weak instruments for one estimator, with that estimator's own F.

        The null is that the Nagar bias exceeds `tau` times the benchmark for some beta and some
        direction of the first stage. At its boundary the statistic is, in the limit, a weighted
        sum of noncentral chi-squares with concentration B / tau.

        Args:
            estimator: "2sls", "liml", "gmmf" or "gmm".
            tau: The bias that can be tolerated, as a share of the benchmark: 0.1 is 10%.
            alpha: The level of the test.
            benchmark: "ols" for the worst OLS bias, or "mop" for Montiel Olea and Pflueger's.
            method: "patnaik", "monte-carlo", or the conservative "simplified", which sets B to
                one, needs "mop" and is not for LIML. These are the paper's. "jackknife" is the
                package's own: it deflates the F, and refers it to a noncentral F distribution,
                which keeps the level with few clusters, small groups or high leverage.
            seed: For "monte-carlo". The default repeats; None draws afresh.
            draws: For "monte-carlo".
        """
        return self._findings.tests.run(estimator, tau, alpha, benchmark, method, seed, draws)

    def is_strong(self, estimator: str = "2sls") -> bool | None:
        """The report's decision at tau = 10%: whether the paper's test and the jackknife both pass.

        It is None where the test is undefined, or where the report withholds its verdict.
        """
        estimator = checks.choice("estimator", estimator, TESTED)
        self._findings.statistics.require(estimator)
        return self._findings.decide(estimator).strong

    @property
    def hansen_j(self) -> HansenJ:
        """Hansen's test of the overidentifying restrictions, or Sargan's under ``vcov="iid"``."""
        return self._findings.hansen_j

    def anderson_rubin(
        self, beta: float = 0.0, alpha: float = 0.05, impose_null: bool = True
    ) -> AndersonRubin:
        """The Anderson-Rubin test that the coefficient is `beta`, and its 1 - alpha set.

        The statistic is g' S^-1 g / k, for the instruments' moments g at `beta`. With the null
        imposed on S it follows chi2(k) / k, however weak the instruments. Without, S comes from
        the reduced form and the statistic is referred to F, as in ivreg2; that form can cover
        far too rarely with few clusters. Under ``vcov="iid"`` both give the classical F test.
        """
        return AndersonRubin(self._findings.statistics, beta, alpha, impose_null)

    def clr(
        self, beta: float = 0.0, alpha: float = 0.05, impose_null: bool = True
    ) -> ConditionalLikelihoodRatio:
        """The conditional likelihood ratio test that the coefficient is `beta`, and its set.

        It is Moreira's under ``vcov="iid"``, and Kleibergen's robust form otherwise. The statistic
        is on the chi-square scale, and its p-value is conditional on the instruments' strength.
        """
        return ConditionalLikelihoodRatio(self._findings.statistics, beta, alpha, impose_null)

    def groups(self) -> Any:
        """A pandas frame with a row for each level, when the instrument is one categorical.

        Its columns are the size `n`, the `mean` of the partialled x, the `variance` of the
        first-stage residual, the group's own `f` and `coef`, and its shares of the estimators'
        denominators, `weight_2sls` and `weight_gmmf`.
        """
        return self._findings.groups()

    def tidy(self) -> Any:
        """A pandas frame with a row for each estimator, beside its own F and critical value."""
        return tables.tidy(summarize(self._findings))

    def to_dict(self) -> dict[str, Any]:
        """The main results as plain values, ready for JSON. What is undefined is None."""
        return tables.to_dict(summarize(self._findings))

    def to_latex(self) -> str:
        """The report as LaTeX, with names escaped. It needs no package."""
        return as_latex(fit_document(report(self._findings)))

    def __repr__(self) -> str:
        return as_text(fit_document(report(self._findings)))

    def _repr_html_(self) -> str:
        return as_html(fit_document(report(self._findings)))

    def _table_column(self) -> TableColumn:
        return tables.table_column(summarize(self._findings, ("2sls", "gmmf")))


def fit_rows(rows: Prepared) -> Fit:
    core = rows.model.fit(rows.numeric, rows.codes)
    return Fit(Findings(core, rows.outline, rows.levels, rows.remarks))


def findings_of(fit: Fit) -> Findings:
    """A function, so that the class gains no public name."""
    return fit._findings
