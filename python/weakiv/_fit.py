"""The result of a fit."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from . import _checks, _core, _export, _notes, _report
from ._core import InputError
from ._critical import MonteCarlo, Patnaik, WeakInstrumentTest
from ._design import Outline
from ._estimate import Estimate
from ._inference import AndersonRubin, ConditionalLikelihoodRatio, HansenJ, hansen_j

BENCHMARKS = ("ols", "mop")
_TESTED = ("2sls", "liml", "gmmf", "gmm")
_METHODS = ("patnaik", "monte-carlo", "simplified")
# SciPy's noncentral chi-square fails beyond a noncentrality of about this.
_MOST_NONCENTRALITY = 1e9


class Fit(_export.MakeTables):
    """A fitted IV model: print it for the report.

    It comes from `fit` and its relatives, and holds no rows. It can be pickled to pass it to
    another process; to store results, use `to_dict`.
    """

    def __init__(
        self,
        core: _core.Fitted,
        outline: Outline,
        levels: Sequence[Any] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self._core, self._outline, self._input_notes = core, outline, notes
        self._bounds: dict[tuple[str, str], float] = {}
        self._shares: dict[str, tuple[float, float] | None] = {}
        self._dropped = _notes.dropped_levels(outline, self._sample, levels) if levels else {}
        self._group_labels = None
        if levels and (groups := core.groups()):
            label = outline.terms[-1].label or 0
            self._group_labels = levels[label][groups["code"]].copy(deep=True)
            if self._group_labels.nlevels > 1:
                self._group_labels = self._group_labels.remove_unused_levels()
            else:
                self._group_labels.name = outline.labels[label]

    @cached_property
    def _sample(self) -> _notes.Sample:
        return json.loads(self._core.sample())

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

    def _degrees_of_freedom(self, regressors: int) -> int | None:
        if not self._outline.options.small_sample:
            return None
        if self._outline.clusters:
            return min(self._sample["clusters"]) - 1
        return self.n - regressors - self._sample["partialled"]

    @cached_property
    def estimates(self) -> Mapping[str, Estimate]:
        """By estimator: "ols", "2sls", "liml", "gmmf", and "gmm" with a `weight_matrix`."""
        names = ["ols", "2sls", "liml", "gmmf"]
        names += ["gmm"] * (self._outline.options.weight_root is not None)
        df = self._degrees_of_freedom(1)
        return {name: Estimate(*self._core.estimate(name), df) for name in names}

    @cached_property
    def _warnings(self) -> list[str]:
        return _notes.warnings(self._core, self._sample, self._outline)

    @property
    def notes(self) -> list[str]:
        """Sentences on what was dropped, repaired or undefined."""
        notes = [*self._input_notes, *_notes.on_sample(self._outline, self._sample, self._dropped)]
        notes += _notes.on_covariance(self._core, self._sample, self._outline)
        if math.isnan(self.estimates["2sls"].coef):
            notes.append("The IV estimates are undefined: the first stage is exactly zero.")
        for name, estimate in self.estimates.items():
            if self._outline.clusters and math.isnan(estimate.se) > math.isnan(estimate.coef):
                label = _report.ESTIMATORS[name]
                notes.append(f"{label} has no standard error: its two-way variance is negative.")
        if self.hansen_j.reason:
            notes.append(self.hansen_j.reason)
        return notes + self._warnings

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
                one, needs "mop" and is not for LIML.
            seed: For "monte-carlo". The default repeats; None draws afresh.
            draws: For "monte-carlo".
        """
        estimator = _checks.choice("estimator", estimator, _TESTED)
        benchmark = _checks.choice("benchmark", benchmark, BENCHMARKS)
        method = _checks.choice("method", method, _METHODS)
        tau, alpha = _checks.number("tau", tau, 0), _checks.number("alpha", alpha, 0, 1)
        if method == "simplified" and (benchmark != "mop" or estimator == "liml"):
            raise InputError(
                "The simplified test rests on a bias bound of one, which holds only with "
                "benchmark='mop', and not for LIML. Use that benchmark, or method='patnaik'."
            )
        shares = self._shares_for(estimator)
        bound = 1.0 if method == "simplified" else self._bound_for(estimator, benchmark)
        df = _core.effective_df(shares, bound / tau)
        if not df * bound / tau < _MOST_NONCENTRALITY:
            raise InputError(f"tau={tau:g} is too small for a bias bound of {bound:g}. Raise it.")
        limit: Patnaik | MonteCarlo = Patnaik(shares)
        if method == "monte-carlo":
            draws = _checks.whole("draws", draws, math.ceil(10 / min(alpha, 1 - alpha)), 10**8)
            drawn = self._core.limit_draws(estimator, draws, _checks.seed(seed))
            limit = MonteCarlo(drawn.reshape(draws, -1))
        statistic, critical = self._core.statistic(estimator), limit.quantile(alpha, bound / tau)
        return WeakInstrumentTest(
            estimator,
            statistic,
            critical,
            statistic > critical,
            bound,
            df,
            tau,
            alpha,
            benchmark,
            method,
            limit,
        )

    def _shares_for(self, estimator: str) -> tuple[float, float]:
        key = "2sls" if estimator == "liml" else estimator
        if key not in self._shares:
            self._shares[key] = self._core.shares(key)
        if shares := self._shares[key]:
            return shares
        if estimator == "gmmf":
            cause = _notes.why_no_gmmf(self._core, self._sample, self._outline)
            raise InputError(f"{cause} Use test('2sls'), or fewer instruments.")
        if estimator not in self.estimates:
            raise InputError("The estimator 'gmm' needs a weight matrix. Fit with weight_matrix=.")
        raise InputError("The two-way first-stage variance is negative. Cluster on one column.")

    def _bound_for(self, estimator: str, benchmark: str) -> float:
        if (estimator, benchmark) not in self._bounds:
            bound = self._core.bias_bound(estimator, benchmark)
            self._bounds[estimator, benchmark] = math.nan if bound is None else bound
        return self._bounds[estimator, benchmark]

    @cached_property
    def hansen_j(self) -> HansenJ:
        """Hansen's test of the overidentifying restrictions, or Sargan's under ``vcov="iid"``."""
        return hansen_j(self)

    def anderson_rubin(
        self, beta: float = 0.0, alpha: float = 0.05, impose_null: bool = True
    ) -> AndersonRubin:
        """The Anderson-Rubin test that the coefficient is `beta`, and its 1 - alpha set.

        The statistic is g' S^-1 g / k, for the instruments' moments g at `beta`. With the null
        imposed on S it follows chi2(k) / k, however weak the instruments. Without, S comes from
        the reduced form and the statistic is referred to F, as in ivreg2; that form can cover
        far too rarely with few clusters. Under ``vcov="iid"`` both give the classical F test.
        """
        return AndersonRubin(self, beta, alpha, impose_null)

    def clr(
        self, beta: float = 0.0, alpha: float = 0.05, impose_null: bool = True
    ) -> ConditionalLikelihoodRatio:
        """The conditional likelihood ratio test that the coefficient is `beta`, and its set.

        It is Moreira's under ``vcov="iid"``, and Kleibergen's robust form otherwise. The statistic
        is on the chi-square scale, and its p-value is conditional on the instruments' strength.
        """
        return ConditionalLikelihoodRatio(self, beta, alpha, impose_null)

    def groups(self) -> Any:
        """A pandas frame with a row for each level, when the instrument is one categorical.

        Its columns are the size `n`, the `mean` of the partialled x, the `variance` of the
        first-stage residual, the group's own `f` and `coef`, and its shares of the estimators'
        denominators, `weight_2sls` and `weight_gmmf`.
        """
        import pandas as pd

        columns = self._core.groups()
        if columns is None or self._group_labels is None:
            named = ", ".join(self._outline.names("Instrument"))
            raise InputError(
                "groups() needs one categorical instrument, such as C(judge), but this fit has "
                f"{named}."
            )
        del columns["code"]
        columns.setdefault("weight_gmmf", [math.nan] * len(columns["n"]))
        table = pd.DataFrame(columns, index=self._group_labels.copy())
        try:
            return table.sort_index()
        except TypeError:
            return table

    def tidy(self) -> Any:
        """A pandas frame with a row for each estimator, beside its own F and critical value."""
        return _export.tidy(self)

    def to_dict(self) -> dict[str, Any]:
        """The main results as plain values, ready for JSON. What is undefined is None."""
        return _export.to_dict(self)

    def to_latex(self) -> str:
        """The report as LaTeX, with names escaped. It needs no package."""
        return _report.as_latex(self)

    def __repr__(self) -> str:
        return _report.as_text(self)

    def _repr_html_(self) -> str:
        return _report.as_html(self)
