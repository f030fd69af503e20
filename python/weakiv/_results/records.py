"""A fit's results as plain records, which are all that presentation sees."""

from typing import NamedTuple

from .._inference.estimate import Estimate
from .._inference.first_stages import KleibergenPaap, Strength
from .._inference.hansen import HansenJ
from .._inference.intervals import Intervals
from .._inference.ratios import JointBalance, RobustTest
from .decisions import Decision, Verdict

TAUS = (0.05, 0.1, 0.2, 0.3)
# With fewer, a judge design's robust set can cover too rarely: see docs/judge-method.md.
FEWEST_JUDGE_INSTRUMENTS = 5


class ShockSummary(NamedTuple):
    method: str
    regions: int
    shocks: int
    effective: float
    """One over the sum of the squared exposures."""
    clusters: float | None
    """The same over the shocks' clusters."""
    kind: str
    largest: dict[str, float]
    """The largest of that kind, by shock."""


class Description(NamedTuple):
    outcome: str
    regressors: list[str]
    instruments: list[str]
    controls: list[str]
    effects: list[str]
    intercept: bool
    weights: str | None
    covariance: str
    small_sample: bool
    n: int
    k: int
    clusters: dict[str, int]
    lags: int | None
    periods: int | None
    """Where the covariance sums the rows of each."""
    shocks: ShockSummary | None = None

    @property
    def several(self) -> bool:
        return len(self.regressors) > 1


class EstimatorRow(NamedTuple):
    """Where there is no test, its numbers are NaN and its decision is None."""

    estimates: list[Estimate]
    """One for each regressor."""
    statistic: float
    critical_values: dict[float, float]
    """By tau."""
    reject: bool | None
    """By the paper's test."""
    verdict: Verdict | None
    controls: dict[str, Estimate]
    """Those that were asked for."""

    @property
    def strong(self) -> bool | None:
        return Decision(self.verdict).strong


class Summary(NamedTuple):
    model: Description
    f: float
    kappa: float
    rows: dict[str, EstimatorRow]
    hansen_j: HansenJ
    notes: list[str]
    warnings: list[str]


class RobustSet(NamedTuple):
    intervals: Intervals | None
    """None where the test is undefined."""
    notes: list[str]
    informative: bool
    """False where the test is undefined, or cannot reject."""


class Regression(NamedTuple):
    dependent: str
    estimates: dict[str, Estimate]


class Entry(NamedTuple):
    """What a table of many models shows of one."""

    model: Description
    row: EstimatorRow
    """That of 2SLS."""
    first_stage: dict[tuple[str, str], Estimate]
    """By regressor and numeric instrument."""
    sets: dict[str, RobustSet]
    """By regressor, unless they are too costly."""
    bootstrap: RobustSet | None
    bases: dict[str, list[str]]
    """For each categorical control that is shown."""
    notes: list[str]
    warnings: list[str]


class FirstStages(NamedTuple):
    kleibergen_paap: KleibergenPaap
    strength: dict[str, Strength]


class Report(NamedTuple):
    summary: Summary
    stock_yogo: dict[str, float]
    """The critical values for 10% "bias" and "size", where they apply."""
    jackknife: dict[str, tuple[float, float]]
    """The deflated F and its critical value, for the estimators that have them."""
    robust_sets: list[RobustSet]
    """Anderson-Rubin's for each regressor, unless they are too costly."""
    bootstrap: RobustSet | str | None
    """Where it is advised: its set, or the call for one that is too costly."""
    first_stages: FirstStages | None
    """With several regressors."""
    verdict: str


class CovariateRow(NamedTuple):
    mean: float
    balance: Estimate
    compliers: Estimate | None
    """None unless the treatment is 0 or 1."""


class ShareRow(NamedTuple):
    """The share of the treated or untreated compliers whose y is in (low, high]."""

    group: str
    low: float | None
    """None where y has few values, and `high` is one of them."""
    high: float
    estimate: Estimate
    reject: bool


class JudgeReport(NamedTuple):
    model: Description
    estimates: dict[str, Estimate]
    """By "ols", "2sls" and "ujive"."""
    robust: RobustTest
    strength: float
    f: float | None
    """The non-robust F, with independent rows."""
    covariates: dict[str, CovariateRow]
    joint_balance: JointBalance
    shares: list[ShareRow]
    """Empty unless the treatment is 0 or 1."""
    notes: list[str]
    warnings: list[str]
    verdict: str
