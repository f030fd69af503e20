"""Running many replications: of a grouped design, or of the user's own samples."""

import os
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import InputError
from .._inference.quantiles import critical_values
from .._inference.weak_tests import BENCHMARKS
from .._input.arrays import numeric_model, with_covariance
from .._input.summaries import check_contrasts
from .._support import checks, memory
from .._support.progress import Progress
from .._support.types import Floats
from .design import GroupedDesign, is_binary
from .run import COLUMNS, Run

# Replications in one task. It is fixed, so that sums over tasks are the same wherever they run.
_TASK = 128 * _core.STREAM_LENGTH
_TASKS_IN_FLIGHT = 64


class Simulation(NamedTuple):
    """All that the core needs to draw any replication."""

    pi: list[float]
    sigma: list[list[list[float]]]
    shares: list[float]
    beta: float
    binary: bool
    intercept: bool
    n: int
    sizes: list[int] | None
    seed: int
    tau: float
    benchmark: str
    small_sample: bool


Task = tuple[Simulation, float, int, int]
Outcome = tuple[Floats, int, list[float]]


def _test_options(tau: Any, alpha: Any, benchmark: Any) -> tuple[float, float, str]:
    tau, alpha = checks.tau(tau, 1e-6), checks.number("alpha", alpha, 0, 1)
    return tau, alpha, checks.choice("benchmark", benchmark, BENCHMARKS)


def _with_critical_values(records: Floats, alpha: float) -> Floats:
    """The core's records as rows in the order of COLUMNS."""
    fields = dict(zip(_core.FIELDS, records.T, strict=True))
    for name in ("2sls", "gmmf"):
        fields[f"cv_{name}"] = critical_values(
            alpha, fields[f"df_{name}"], fields[f"threshold_{name}"]
        )
    return np.array([fields[name] for name in COLUMNS])


def _simulate_task(simulation: Simulation, alpha: float, first: int, count: int) -> Outcome:
    records = np.empty((count, len(_core.FIELDS)))
    complete, sums = _core.simulate(simulation, first, records)
    return _with_critical_values(records, alpha), complete, sums


def _outcomes(tasks: Iterator[Task], executor: Any) -> Iterator[Outcome]:
    if executor is None:
        yield from (_simulate_task(*task) for task in tasks)
        return
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(_simulate_task, *task))
            if len(pending) == _TASKS_IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _fixed_sizes(shares: Floats, n: int) -> list[int]:
    """Whole sizes that sum to n, by largest remainders."""
    sizes = np.floor(shares * n + 1e-9).astype(int)
    sizes[np.argsort(sizes - shares * n, kind="stable")[: n - sizes.sum()]] += 1
    if sizes.min() < 2:
        g = sizes.argmin()
        raise InputError(f"n={n} leaves group {g + 1} (index {g}) fewer than two rows. Raise n.")
    return sizes.tolist()


def _allocate(replications: int) -> Floats:
    memory.require(len(COLUMNS) * replications, "The draws", "Use fewer replications.")
    return np.empty((len(COLUMNS), replications))


def simulate(
    design: GroupedDesign,
    n: int = 10_000,
    replications: int = 10_000,
    seed: int | None = None,
    fixed_sizes: bool = False,
    *,
    tau: float = 0.1,
    alpha: float = 0.05,
    benchmark: str = "ols",
    small_sample: bool = True,
    executor: Any = None,
) -> Run:
    """Draw samples of n rows from a grouped design, and fit and test each with robust errors.

    Samples are drawn exactly from their sufficient statistics, so the cost does not depend on n.
    A seed gives the same draws at any thread count and on any executor, and a longer run extends
    a shorter one.

    Args:
        design: The population.
        n: The rows in each sample.
        replications: The number of samples.
        seed: None draws a fresh one, which the run then holds.
        fixed_sizes: Give each group its share of the rows, in place of multinomial sizes.
        tau: As in `Fit.test`.
        alpha: The level of the weak-instrument tests, and of the Wald tests.
        benchmark: As in `Fit.test`.
        small_sample: As in `fit`.
        executor: Any ``concurrent.futures`` executor, such as a Dask client's ``get_executor()``.

    Example:
        >>> import weakiv
        >>> design = weakiv.GroupedDesign.binary([0.2, 0.4, 0.7], correlation=0.5)
        >>> run = weakiv.simulate(design, n=300, replications=1000, seed=1)
        >>> round(run.draws.f_effective.median())
        31
    """
    import pandas as pd

    if not isinstance(design, GroupedDesign):
        raise InputError("simulate takes a weakiv.GroupedDesign. For other designs, use fit_many.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must have submit(), as those of concurrent.futures do.")
    count = len(design.pi)
    check_contrasts(count, design.intercept, copies=os.cpu_count() or 1)
    n = checks.whole(f"n, with {count} groups,", n, max(2 * count, count + 2))
    replications, seed = checks.whole("replications", replications, 1), checks.seed(seed)
    tau, alpha, benchmark = _test_options(tau, alpha, benchmark)
    simulation = Simulation(
        design.pi.tolist(),
        design.sigma.tolist(),
        design.shares.tolist(),
        design.beta,
        is_binary(design),
        design.intercept,
        n,
        _fixed_sizes(design.shares, n) if checks.flag("fixed_sizes", fixed_sizes) else None,
        seed,
        tau,
        benchmark,
        checks.flag("small_sample", small_sample),
    )
    starts = range(0, replications, _TASK)
    tasks = ((simulation, alpha, first, min(_TASK, replications - first)) for first in starts)
    values, complete, sums = _allocate(replications), 0, np.zeros(3 * count)
    with closing(Progress()) as progress:
        progress.show("simulating", 0, replications)
        for first, (part, done, totals) in zip(starts, _outcomes(tasks, executor), strict=True):
            values[:, first : first + _TASK] = part
            complete, sums = complete + done, sums + totals
            progress.show("simulating", first + _TASK, replications)

    means = sums.reshape(3, count).T / (complete or np.nan)
    table = pd.DataFrame(means, columns=["f", "weight_2sls", "weight_gmmf"]).rename_axis("group")
    df = n - 1 - design.intercept if small_sample else None
    cause = "A group had fewer than two rows, or no variation in x."
    return Run(values, design.beta, alpha, df, cause, seed, table)


def _stack(name: str, values: Any, shape: tuple[int, ...] | None, matrix: bool) -> Floats:
    stack = checks.floats(name, values)
    if stack.ndim not in ((2, 3) if matrix else (2,)) or stack.shape[:2] != (shape or stack.shape):
        wanted = ", ".join(map(str, shape or ("samples", "rows")))
        if matrix:
            wanted += ", columns"
        raise InputError(
            f"{name} has shape {stack.shape}, but must have shape ({wanted}). To use the same "
            "values in every sample, pass them through numpy.broadcast_to."
        )
    return stack


def fit_many(
    y: Any,
    x: Any,
    z: Any,
    controls: Any = None,
    intercept: bool = True,
    beta: float = 0.0,
    *,
    tau: float = 0.1,
    alpha: float = 0.05,
    benchmark: str = "ols",
    small_sample: bool = True,
    cluster: Any = None,
    lags: int | None = None,
) -> Run:
    """Fit and test each of a stack of samples, across threads.

    Args:
        y: The outcome, with the shape (samples, rows).
        x: The endogenous regressor, with the same shape.
        z: The instruments, with the shape (samples, rows, columns).
        controls: The controls, shaped like `z`.
        intercept: Whether the model has a constant.
        beta: The true coefficient, for `summary`.
        tau: As in `simulate`, and so are `alpha`, `benchmark` and `small_sample`.
        cluster: A label for each row, which all samples share, or a list of such vectors.
        lags: The lags of a Bartlett HAC covariance, over the rows in their order.

    Example:
        >>> import numpy as np, weakiv
        >>> z, u, v = np.random.default_rng(0).normal(size=(3, 1000, 200))
        >>> x = 0.5 * z + u + v
        >>> run = weakiv.fit_many(2 * x + u, x, z, beta=2.0, cluster=np.arange(200) // 4)
        >>> round(run.draws.f_effective.median())
        25
    """
    y = _stack("y", y, None, matrix=False)
    stacks = [y, _stack("x", x, y.shape, matrix=False)]
    stacks += [] if controls is None else [_stack("controls", controls, y.shape, matrix=True)]
    stacks.append(_stack("z", z, y.shape, matrix=True))
    if not y.size:
        raise InputError(f"y has shape {y.shape}. Pass at least one sample with rows.")
    (samples, n), widths = y.shape, [stack.size // y.size for stack in stacks]
    tau, alpha, benchmark = _test_options(tau, alpha, benchmark)
    intercept, beta = checks.flag("intercept", intercept), checks.number("beta", beta)
    small_sample, partialled = checks.flag("small_sample", small_sample), sum(widths[2:-1])
    outline, _ = numeric_model(
        partialled, widths[-1], intercept, False, small_sample, jackknife=False
    )
    model, codes, clusters = with_covariance(outline, n, cluster, lags)

    values, reduced, refusal = _allocate(samples), 0, None
    step = min(_TASK, max(64, 2**26 // (n * sum(widths))))
    with closing(Progress()) as progress:
        for first in range(0, samples, step):
            progress.show("fitting", first, samples)
            records = np.empty((min(step, samples - first), len(_core.FIELDS)))
            lost, refused = _core.fit_many(model, stacks, codes, (tau, benchmark), first, records)
            values[:, first : first + step] = _with_critical_values(records, alpha)
            reduced, refusal = reduced + lost, refusal or refused

    cause = f"In sample {refusal[0]}: {refusal[1]}" if refusal else "Their W2 is singular."
    if refusal and np.isnan(values[0]).all():
        raise InputError(f"No sample can be fitted. {cause}")
    df = max(1, clusters - 1 if clusters else n - 1 - intercept - partialled)
    run = Run(values, beta, alpha, df if small_sample else None, cause)
    if reduced:
        run.notes.append(f"In {reduced:,} samples a collinear column was dropped.")
    return run
