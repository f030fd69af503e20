"""The result of a fit."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from .._core import InputError
from .._inference.clr import ConditionalLikelihoodRatio
from .._inference.critical import WeakInstrumentTest
from .._inference.estimate import ByEstimator
from .._inference.first_stages import KleibergenPaap, first_stages, kleibergen_paap, strength
from .._inference.hansen import HansenJ
from .._inference.joint_sets import JointAndersonRubin, anderson_rubin
from .._inference.robust_sets import AndersonRubin
from .._inference.statistics import ESTIMATORS
from .._inference.tf import TF, tf
from .._inference.weak_tests import TESTED
from .._input.prepared import OutcomeRows, Prepared
from .._present import columns, tables
from .._present.document import Document, as_html, as_latex, as_text
from .._present.maketables import MakeTables, TableColumn
from .._present.report import fit_document
from .._results.decisions import Decision, Verdict
from .._results.findings import Findings
from .._results.summarize import regression, report, robust_set, summarize
from .._support import checks


class Fit(MakeTables):
    """A fitted IV model: print it for the report.

    It comes from `fit` and its relatives, and holds no rows. It can be pickled to pass it to
    another process; to store results, use `to_dict`.
    """

    _TABLE_LABELS = columns.TABLE_LABELS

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
    def regressors(self) -> list[str]:
        """The names of the endogenous regressors, as written."""
        return self._findings.statistics.outline.regressors

    @property
    def f(self) -> float:
        """The non-robust first-stage F. With several regressors, Cragg and Donald's."""
        return self._core.f

    @property
    def f_effective(self) -> float:
        """Montiel Olea and Pflueger's effective F, which speaks for 2SLS and LIML.

        With several regressors it is Lewis and Mertens's g_min, which speaks for 2SLS.
        """
        return self._core.statistic("2sls")

    @property
    def f_robust(self) -> float:
        """The robust F, which speaks only for GMMf. NaN, with a note, if W2 is singular.

        With several regressors it is g_min under GMMf's weight.
        """
        return self._core.statistic("gmmf")

    @property
    def kappa(self) -> float:
        """LIML's kappa."""
        return self._core.kappa

    @property
    def estimates(self) -> Mapping[str, Any]:
        """By estimator: "ols", "2sls", "liml", "gmmf", and "gmm" with a `weight_matrix`.

        With several regressors, each holds an estimate for each, by name.
        """
        fit, names = self._findings.statistics, self.regressors
        return ByEstimator(
            (name, dict(zip(names, found, strict=True)) if fit.several else found[0])
            for name, found in fit.estimates.items()
        )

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
        method: str | None = None,
        seed: int | None = 0,
        draws: int = 200_000,
        regressor: str | None = None,
    ) -> WeakInstrumentTest:
        """Test the null of weak instruments for one estimator, with that estimator's own F.

        The null is that the Nagar bias exceeds `tau` times the benchmark for some beta and some
        direction of the first stage. At its boundary the statistic is, in the limit, a weighted
        sum of noncentral chi-squares with concentration B / tau.

        Args:
            estimator: "2sls", "liml", "gmmf" or "gmm". LIML needs one regressor.
            tau: The bias that can be tolerated, as a share of the benchmark: 0.1 is 10%.
            alpha: The level of the test.
            benchmark: "ols" for the worst OLS bias, or "mop" for Montiel Olea and Pflueger's.
            method: With one regressor, the paper's are "patnaik" (the default), "monte-carlo", and
                the conservative "simplified", which sets B to one, needs "mop" and is not for
                LIML. With several, Lewis and Mertens's are "imhof" (the default, which also
                serves one) and "simplified". "jackknife" is the package's own: it deflates the F
                and allows for its noise, which keeps the level with few clusters, small groups or
                high leverage.
            seed: For "monte-carlo", and the search of "imhof". The default repeats; None draws
                afresh.
            draws: For "monte-carlo".
            regressor: Test the bias of this coefficient only. It changes nothing under "mop".
        """
        return self._findings.tests.run(
            estimator, tau, alpha, benchmark, method, seed, draws, regressor
        )

    def verdict(self, estimator: str = "2sls") -> Verdict | None:
        """The report's verdict at tau = 10%.

        It is "weak" if the paper's test does not pass, "unconfirmed" if that passes and the
        jackknife check does not, and "strong" if both pass. It is None where the test is
        undefined, or where the report withholds its verdict.
        """
        return self._decision(estimator).verdict

    def is_strong(self, estimator: str = "2sls") -> bool | None:
        """Whether the `verdict` is "strong", or None where there is none."""
        return self._decision(estimator).strong

    def influence(self) -> Any:
        """A pandas row for the ten clusters or rows with most of the first stage's variance.

        `variance` is the unit's share of that, and `leverage` the share that the design alone
        implies. `coef_without` is 2SLS with its `rows` left out: NaN if no first stage is left, or
        if the effects are too many for exact leverages. With two-way clusters, the units are those
        of the dimension that decides the check.
        """
        return self._findings.influence()

    @property
    def hansen_j(self) -> HansenJ:
        """Hansen's test of the overidentifying restrictions, or Sargan's under ``vcov="iid"``."""
        return self._findings.hansen_j

    def anderson_rubin(
        self,
        beta: Any = 0.0,
        alpha: float = 0.05,
        impose_null: bool = True,
        *,
        regressor: str | None = None,
        bootstrap: int | None = None,
        seed: int | None = 0,
    ) -> AndersonRubin | JointAndersonRubin:
        """The Anderson-Rubin test that the coefficient is `beta`, and its 1 - alpha set.

        The statistic is g' S^-1 g / k, for the instruments' moments g at `beta`. With the null
        imposed on S it follows chi2(k) / k, however weak the instruments. Without, S comes from
        the reduced form and the statistic is referred to F, as in ivreg2; that form can cover
        far too rarely with few clusters. Under ``vcov="iid"`` both give the classical F test.

        With several regressors, `beta` is a list or dict with a value for each, and the test is
        joint. With `regressor`, the test and its set are for that coefficient, whatever the others.

        With `bootstrap` draws, such as 9999, the p-value and the set are the wild cluster
        bootstrap's, which has far more power with few clusters. It needs one regressor and one-way
        clusters. The default `seed` repeats, and None draws afresh.
        """
        fit = self._findings.statistics
        return anderson_rubin(fit, beta, alpha, impose_null, regressor, bootstrap, seed)

    def tf(self, alpha: float = 0.05) -> TF:
        """Lee, McCrary, Moreira and Porter's tF interval, for one instrument.

        It widens the 2SLS interval by as much as the first-stage F calls for. `alpha` is 0.05 or
        0.01. The result has `critical_value`, the adjusted `se`, `intervals` and `notes`.
        """
        return tf(self._findings.statistics, alpha)

    def clr(
        self, beta: float = 0.0, alpha: float = 0.05, impose_null: bool = True
    ) -> ConditionalLikelihoodRatio:
        """The conditional likelihood ratio test that the coefficient is `beta`, and its set.

        It is Moreira's under ``vcov="iid"``, and Kleibergen's robust form otherwise. The statistic
        is on the chi-square scale, and its p-value is conditional on the instruments' strength.
        """
        checks.require_one("clr()", self.regressors, "Use anderson_rubin(regressor=...).")
        return ConditionalLikelihoodRatio(self._findings.statistics, beta, alpha, impose_null)

    def first_stage(self) -> Any:
        """The first-stage and reduced-form `coef`, `se` and `pvalue`, as a pandas frame.

        Its rows are indexed by the regressor or outcome, and the numeric instrument. Categorical
        instruments have no rows: for their levels, see `groups`.
        """
        return tables.first_stage(first_stages(self._findings.statistics))

    def controls(self, estimator: str = "2sls") -> Any:
        """A pandas row for each control that `show_controls` kept: `coef`, `se` and `pvalue`.

        Rows have pyfixest's names, and a categorical's first level is its base. Like the Wald
        interval of the regressor, these need strong instruments.
        """
        estimator = checks.choice("estimator", estimator, tuple(ESTIMATORS))
        self._findings.statistics.require(estimator)
        self._findings.controls.require()
        return tables.controls(self._findings.controls.of(estimator))

    def column(self, what: str, *, regressor: str | None = None) -> "Column":
        """One regression as a column for `maketables.ETable`, where the fit itself gives 2SLS.

        Args:
            what: An estimator's name, `"first_stage"` or `"reduced_form"`.
            regressor: Whose first stage it is, if there are several.
        """
        what = checks.choice("column", what, columns.COLUMNS)
        return Column(_table_column(self._findings, what, regressor))

    def strength(self) -> Any:
        """A pandas row for each regressor, which describes its first stage and tests nothing.

        The columns are the `partial_r2`, its own `f_effective`, and Sanderson and Windmeijer's
        `f_conditional`, which is NaN where its covariance is singular, as W2 then is.
        """
        return tables.strength(strength(self._findings.statistics))

    @property
    def kleibergen_paap(self) -> KleibergenPaap:
        """Kleibergen and Paap's `f`, `lm` and the LM's `pvalue`. They do not test for weakness."""
        return kleibergen_paap(self._findings.statistics)

    def groups(self) -> Any:
        """A pandas frame with a row for each level, when the instrument is one categorical.

        Its columns are the size `n`, the `mean` of the partialled x, the `variance` of the
        first-stage residual, the group's own `f` and `coef`, and its shares of the estimators'
        denominators, `weight_2sls` and `weight_gmmf`.
        """
        return self._findings.groups()

    def rotemberg(self) -> Any:
        """A pandas row for each shock of `fit_shift_share`, with the largest weight first.

        2SLS is the sum of `weight` times `coef`, where `coef` is the estimate with that shock's
        share as the only instrument, and `f` is that regional fit's robust F. `f` is NaN where
        the controls leave nothing of the share. `exposure` is the shock's weighted mean share,
        scaled to sum to one. It needs one instrument and one regressor.
        """
        if not self._findings.shocks:
            raise InputError(
                "rotemberg() needs shares and shocks. Fit with weakiv.fit_shift_share."
            )
        return self._findings.shocks.rotemberg()

    def tidy(self) -> Any:
        """A pandas frame with a row for each estimator, beside its own F and critical value.

        With several regressors, it has a row for each estimator and regressor.
        """
        return tables.tidy(summarize(self._findings))

    def to_dict(self) -> dict[str, Any]:
        """The main results as plain values, ready for JSON. What is undefined is None."""
        return tables.to_dict(summarize(self._findings))

    def to_latex(self) -> str:
        """The report as LaTeX, with names escaped. It needs no package."""
        return as_latex(self._report)

    def __repr__(self) -> str:
        return as_text(self._report)

    def _repr_html_(self) -> str:
        return as_html(self._report)

    @cached_property
    def _report(self) -> Document:
        return fit_document(report(self._findings))

    def _decision(self, estimator: str) -> Decision:
        estimator = checks.choice("estimator", estimator, TESTED)
        self._findings.statistics.require(estimator)
        return self._findings.decisions[estimator]

    def _table_column(self) -> TableColumn:
        return _table_column(self._findings, self._findings.own_estimator, None)


class Column(MakeTables):
    """One regression of a fit, for `maketables.ETable`."""

    _TABLE_LABELS = columns.TABLE_LABELS

    def __init__(self, column: TableColumn) -> None:
        self._column = column

    def _table_column(self) -> TableColumn:
        return self._column


def _table_column(findings: Findings, what: str | None, regressor: str | None) -> TableColumn:
    fit = findings.statistics
    tested = {"2sls", "gmmf", what or "2sls"} & set(fit.estimators)
    return columns.table_column(
        summarize(findings, tested),
        regression(findings, what or "2sls", regressor),
        what,
        lambda: kleibergen_paap(fit).f,
        lambda: [robust_set(fit, name) for name in fit.outline.regressors],
    )


def fit_rows(rows: Prepared) -> list[Fit]:
    """For each outcome."""
    each, fits = rows.fit(), []
    for i, core in enumerate(each):
        outline, remarks = rows.outline.of_outcome(i), rows.remarks.of_outcome(rows.formula, i)
        fits.append(Fit(Findings(core, outline, rows.levels, remarks, OutcomeRows(rows, i))))
    return fits


def findings_of(fit: Fit) -> Findings:
    """A function, so that the class gains no public name."""
    return fit._findings
