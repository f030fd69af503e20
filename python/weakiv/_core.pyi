from collections.abc import Sequence
from typing import Any

from ._input.outline import Exposures, Outline
from ._simulation.simulate import Simulation
from ._support.types import Codes, Floats, Integers

__version__: str
FIELDS: list[str]
MOST_CLUSTERS: int
MOST_INSTRUMENTS: int
STREAM_LENGTH: int
TILE_ORDER: int

class InputError(ValueError): ...

class Model:
    def __init__(
        self,
        outline: Outline,
        levels: Sequence[int],
        clock: Integers | None,
        exposures: Exposures | None,
        memory: int | None,
        sparse: bool | None,
    ) -> None: ...
    def fit(self, numeric: Sequence[Floats], labels: Sequence[Codes]) -> list[Fitted]: ...
    def automatic_lags(self, numeric: Sequence[Floats], labels: Sequence[Codes]) -> int: ...
    def partialled(
        self, numeric: Sequence[Floats], labels: Sequence[Codes]
    ) -> tuple[Floats, Sample]:
        """y and then each regressor, end to end, with NaN in the rows that are not used."""
    def ujive(
        self, numeric: Sequence[Floats], labels: Sequence[Codes]
    ) -> tuple[list[tuple[float, float]], Sample]: ...
    def fit_judges(
        self, numeric: Sequence[Floats], labels: Sequence[Codes], covariates: Sequence[int]
    ) -> JudgeAnalysis: ...

class JudgeAnalysis:
    """Each list of seven floats holds the fields of a `Ratio`."""

    sample: Sample
    singletons: int
    confined: int
    """The dropped rows of judges who are seen in one cluster."""
    full_leverage: int
    linking: tuple[int, int]
    """The dropped clusters that alone link some judges, and their rows."""
    f: float
    conventional: list[tuple[float, float]]
    """OLS and 2SLS."""
    effect: list[float]
    means: list[float]
    balance: list[list[float]]
    joint_balance: float | None
    compliers: list[list[float]]
    shares: list[list[float]]
    """For each bin among the treated, and then among the untreated."""
    bins: tuple[list[float], bool] | None
    """With a 0/1 treatment: their upper ends, and whether each holds one value."""
    by_row: list[Floats]
    """The leniency, the partialled x, and the weights if there are any."""

class Fitter:
    def __init__(self, model: Model) -> None: ...
    def advance(self, sums: Sums | None) -> Pass | list[Fitted]: ...

class Pass:
    @property
    def whole_label(self) -> int | None: ...
    def run(self, numeric: Sequence[Floats], labels: Sequence[Codes]) -> Sums: ...

class Sums:
    rows: int
    usable: int
    fingerprint: int
    def __init__(self, bytes: bytes) -> None: ...
    def to_bytes(self) -> bytes: ...
    def merge(self, other: Sums) -> None: ...

class TermFate:
    columns: int
    collinear: int
    """Of its columns, those dropped as collinear with earlier ones."""
    absorbed: int
    dropped_codes: list[int]
    """Of the first few levels that were dropped."""
    rough: bool
    lost: bool
    """Whether a dropped column may be collinear only through rounding."""

class Sample:
    read: int
    missing: int
    missing_by_column: list[int]
    """Numeric columns first, and then labels."""
    zero_weight: int
    singletons: int
    n: int
    k: int
    partialled: int
    """L."""
    covariance: str
    """In the report's words."""
    rank_assumed: bool
    terms: list[TermFate]
    clusters: list[int]
    """The clusters in each dimension, or the shared periods."""
    confined: tuple[int, int, int] | None
    """A label, the instruments that lie in one of its clusters, and all instruments."""
    grouped: bool
    """Whether an instrument is categorical."""
    periods: int
    windows: int
    """Of lags + 1 periods, that hold a row."""
    apart: bool
    """Whether instruments each lie within one unit of the panel."""
    reach: float
    """The share of the sample that one independent term of Conley's or AKM's variance spans."""

class Deflated:
    statistic: float
    df: float
    """The denominator's degrees of freedom. With `shares`, they only describe it."""
    per_instrument: bool
    """Whether `df` is to be multiplied by the numerator's."""
    units: int
    adjusted: bool
    """False where leverages were out of reach."""
    is_kernel: bool
    """Whether it allows for the reach of a kernel, and leaves no unit out."""
    shares: list[tuple[float, float]]
    """The scale and degrees of freedom of each chi-square in the denominator, unless it is one."""
    dimension: int
    """Its place among the combinations of regressors, each with its dimensions of clusters."""

class Influential:
    label: int | None
    """The label of which the unit is a level, unless it is a row."""
    row: int
    """Its first row."""
    rows: int
    leverage: float
    variance: float
    coefs_without: list[float]

class Fitted:
    """Of one outcome. `shares`, `bias_bound` and `limit_draws` need one regressor."""

    n: int
    k: int
    f: float
    kappa: float
    variance_ratio: float
    repair: tuple[bool, bool]
    is_small: bool
    is_sparse: bool
    is_definite: bool
    """Whether W is positive semidefinite whatever the data."""
    full_rank: bool
    """False where a combination of the regressors has no first-stage residual."""
    root_cost: float
    """The multiplications in one factor of a block of W."""
    largest_cluster_share: float | None
    """Of the instruments' squares. None where the bootstrap cannot run."""
    def influential(self) -> list[list[Influential]]: ...
    def bandwidth(self, lags: int) -> float: ...
    def jackknife(self, name: str) -> list[Deflated]: ...
    def sample(self) -> Sample: ...
    def statistic(self, name: str) -> float: ...
    def estimates(self, name: str) -> list[tuple[float, float]]: ...
    def control_columns(self) -> list[tuple[int | None, int | None, bool]]:
        """The term and code of each shown column, and whether it has a coefficient."""
    def controls(self, name: str) -> list[tuple[float, float]]: ...
    def stage_controls(self, variable: int) -> list[tuple[float, float]]: ...
    def shares(self, name: str, dimension: int | None) -> tuple[float, float] | None: ...
    def bias_bound(self, name: str, against: str, dimension: int | None) -> float | None: ...
    def limit_draws(self, name: str, draws: int, seed: int) -> Floats: ...
    def hansen_j(self) -> float | None: ...
    def degrees_of_freedom(self, columns: int) -> int | None: ...
    def kleibergen_paap(self) -> list[float | None]: ...
    def partial_r2(self) -> list[float]: ...
    def strength(self) -> list[list[float]]: ...
    def first_stages(self) -> tuple[list[int], list[list[tuple[float, float]]]]: ...
    def weakest(self, name: str) -> list[float] | None: ...
    def simplified_bounds(self, name: str, against: str) -> list[float] | None: ...
    def searched_bound(self, name: str, against: str, seed: int) -> float | None: ...
    def tolerances(self, name: str) -> list[float] | None: ...
    def cumulant_terms(self, name: str) -> list[float] | None: ...
    def groups(self) -> dict[str, list[Any]] | None: ...

class Nulls:
    """For one regressor."""

    repaired: bool
    @staticmethod
    def of(fitted: Fitted, impose: bool) -> Nulls | None: ...
    def angle(self, beta: float) -> float: ...
    def beta(self, angle: float) -> float: ...
    def s(self, angle: float) -> float | None: ...
    def score(self, angle: float) -> tuple[float, float] | None: ...
    def total(self) -> float | None: ...
    def radius(self, angle: float) -> float | None: ...
    def crossings(self, level: float) -> list[float] | None: ...

class Criterion:
    repaired: bool
    @staticmethod
    def of(fitted: Fitted, impose: bool) -> Criterion | None: ...
    def settle(self, regressor: int, angle: float) -> bool: ...
    def joint(self, betas: Sequence[float]) -> float | None: ...
    def angle(self, regressor: int, beta: float) -> float: ...
    def beta(self, regressor: int, angle: float) -> float: ...
    def best_angles(self, regressor: int) -> list[float]: ...
    def least(self, regressor: int, angle: float) -> float | None: ...

class Bootstrap:
    def __init__(self, nulls: Nulls, draws: int, seed: int) -> None: ...
    def pvalues(self, angles: Sequence[float]) -> list[float]: ...
    def crossings(self, alpha: float) -> tuple[bool, list[float]]: ...

def ratio_tail(
    f: float, shares: Sequence[tuple[float, float]], df: float, concentration: float
) -> float: ...
def set_threads(cap: int) -> None: ...
def encode(values: Integers, codes: Codes) -> Integers: ...
def encode_text(offsets: Integers, bytes: Any, codes: Codes) -> list[str]: ...
def effective_df(shares: tuple[float, float], threshold: float) -> float: ...
def bias_bound(w12: Floats, w2: Floats, against: Sequence[float]) -> float: ...
def fit_summaries(
    sizes: list[int], groups: list[list[float]], intercept: bool, small_sample: bool
) -> Fitted: ...
def simulate(simulation: Simulation, first: int, out: Floats) -> tuple[int, list[float]]: ...
def fit_many(
    model: Model,
    stacks: Sequence[Floats],
    labels: Sequence[Codes],
    test: tuple[float, str],
    first: int,
    out: Floats,
) -> tuple[int, tuple[int, str] | None]: ...
def evaluate_tiles(tiles: Floats, which: Integers, u: Floats, w: Floats) -> Floats: ...
