"""The core's statistics for one fit, with their degrees of freedom."""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property

from .. import _core
from .._core import InputError
from .._input.outline import Outline
from .._support.words import count, quoted, suggestion
from .estimate import Estimate
from .intervals import Intervals

ESTIMATORS = {"ols": "OLS", "2sls": "2SLS", "liml": "LIML", "gmmf": "GMMf", "gmm": "GMM"}
_NAMES = {"conley": "Conley", "thompson": "Thompson"}


class Statistics:
    def __init__(self, core: _core.Fitted, outline: Outline) -> None:
        self.core, self.outline = core, outline
        self.sets: dict[Hashable, Intervals] = {}
        """The confidence sets that have been found, so that each is computed once."""

    def __reduce__(self) -> tuple[type, tuple[_core.Fitted, Outline]]:
        return Statistics, (self.core, self.outline)

    @cached_property
    def sample(self) -> _core.Sample:
        return self.core.sample()

    @property
    def several(self) -> bool:
        return self.outline.endogenous > 1

    @property
    def has_two_instrument_rule(self) -> bool:
        return self.core.k == 2 and not self.several

    @property
    def estimators_coincide(self) -> bool:
        """Whether every IV estimator is 2SLS. With several regressors their statistics differ."""
        return self.core.k == self.outline.endogenous

    @property
    def clusters(self) -> int:
        """The fewest clusters or shared periods in any dimension, or zero if there are none."""
        return min(self.sample.clusters, default=0)

    @property
    def unit(self) -> str:
        """What the covariance takes to be independent."""
        if self.outline.options.by_shocks:
            return "shock"
        if self.outline.clusters:
            return "cluster"
        return "observation" if self.outline.options.lags is None else "period"

    @property
    def may_be_indefinite(self) -> bool:
        return not self.core.is_definite

    @property
    def variance_name(self) -> str:
        """Of one that may be indefinite."""
        several = "two-way" if len(self.outline.clusters) == 2 else "multiway"
        return _NAMES.get(self.outline.options.covariance, several)

    @property
    def definite_remedy(self) -> str:
        if self.outline.options.conley:
            return "Use another km or kernel, or cluster on regions."
        return "Cluster on one column" + (
            ", with no lags." if self.outline.time is not None else "."
        )

    @cached_property
    def estimators(self) -> list[str]:
        weighted = self.outline.options.weight_root is not None
        return [name for name in ESTIMATORS if name != "gmm" or weighted]

    @cached_property
    def estimates(self) -> Mapping[str, list[Estimate]]:
        """By estimator, with one for each regressor."""
        df = self.core.degrees_of_freedom(self.outline.endogenous)
        return {
            name: [Estimate(*numbers, df) for numbers in self.core.estimates(name)]
            for name in self.estimators
        }

    @property
    def is_identified(self) -> bool:
        return not math.isnan(self.estimates["2sls"][0].coef)

    @property
    def why_unidentified(self) -> str:
        which = " for some combination of the regressors" * self.several
        return f"the first stage is exactly zero{which}"

    def position(self, regressor: object) -> int:
        names = self.outline.regressors
        if not isinstance(regressor, str) or regressor not in names:
            raise InputError(
                f"regressor must be one of {quoted(names, len(names))}, not {regressor!r}."
                + suggestion(regressor, names)
            )
        return names.index(regressor)

    def independent_terms(self) -> tuple[float, str]:
        """How many the covariance sums, and that in words."""
        sample, options = self.sample, self.outline.options
        if options.iid:
            return math.inf, ""
        if sample.reach:
            terms, noun = 1 / sample.reach, "area" if options.conley else "shock"
            return terms, "about " * bool(options.conley) + count(
                round(terms), f"independent {noun}"
            )
        if options.lags is not None:
            terms = sample.windows / (options.lags + 1)
            if not options.clusters or terms < sample.clusters[0]:
                return terms, f"{count(options.lags, 'lag')} in {count(sample.periods, 'period')}"
        if self.clusters:
            return self.clusters, count(self.clusters, "cluster")
        return sample.n, count(sample.n, "observation")

    def ceiling(self) -> float:
        """The most that g' S^-1 g can be with the null imposed."""
        kept = 1 - self.sample.partialled / self.sample.n
        return self.independent_terms()[0] * (kept if self.outline.options.small_sample else 1)

    def require(self, estimator: str) -> None:
        if estimator not in self.estimators:
            raise InputError("The estimator 'gmm' needs a weight matrix. Fit with weight_matrix=.")

    def singular_cause(self) -> str:
        """Why a covariance of the instruments' scores has no inverse."""
        if not self.core.full_rank:
            return "the first-stage residuals are collinear"
        if 0 < self.clusters <= self.core.k:
            few = count(self.clusters, "cluster" if self.outline.clusters else "period")
            return f"{few} are too few for {count(self.core.k, 'instrument')}"
        if self.may_be_indefinite:
            few = (
                "the cutoff is large for the map"
                if self.outline.options.conley
                else "clusters are few"
            )
            return f"the {self.variance_name} covariance can make it so when {few}"
        if self.outline.options.by_shocks:
            return "the shocks or their clusters are too few"
        example = "judges always decide alike"
        if self.several:
            example = (
                "a regressor is another times a dummy" + f", or {example}" * self.sample.grouped
            )
        return f"some instruments have no residual variation, as when {example}"

    @property
    def why_no_test(self) -> str:
        """Why 2SLS has no statistic."""
        if self.core.full_rank:
            return (
                f"The effective F is undefined: its {self.variance_name} variance is negative. "
                + self.definite_remedy
            )
        return (
            "No test of strength is defined, because a combination of the regressors is exactly "
            "linear in the instruments and controls, as schooling plus experience is in age. 2SLS "
            "and LIML are valid. For a test, remove one of those regressors, and move the "
            "instrument that they add up to among the controls. That changes what the others' "
            "coefficients mean: schooling's would be its own less that of experience."
        )

    def why_no_gmmf(self) -> str:
        state = "is not positive definite" if self.core.repair[0] else "is singular"
        cause, k, regressors = self.singular_cause(), self.core.k, self.outline.endogenous
        if k < self.clusters <= k * regressors:
            few = count(self.clusters, "cluster" if self.outline.clusters else "period")
            cause = f"{few} are too few for {k} instruments times {regressors} regressors"
        return (
            "The robust F and GMMf are undefined, because the first-stage covariance W2 "
            f"{state}: {cause}."
        )

    def why_no_jackknife(self) -> tuple[str, str]:
        """The cause and the remedy."""
        if self.outline.options.by_shocks:
            return "the regression on the shocks stands in for it", "Fit with method='bhj'."
        if self.outline.source == "summaries":
            return "summaries do not determine it", "Fit the data itself with weakiv.fit."
        if self.outline.source == "stream" and not self.outline.options.iid:
            return "the data came as a stream", "Load the columns into memory, and fit again."
        if self.outline.options.jackknife is False:
            return "it was turned off", "Fit with jackknife=True."
        return "the sample is large for every instrument", "Fit with jackknife=True."
