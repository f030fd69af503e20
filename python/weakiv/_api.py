"""The entry points that take a formula, and the small functions beside them."""

import json
import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks, _core, _notes, _streams
from ._columns import MISSING, Labels
from ._core import InputError
from ._design import Design, Values, compile_expressions
from ._estimate import Estimate
from ._fit import Fit
from ._formula import Formula, parse
from ._options import Options, column_option, read_options
from ._periods import periods
from ._table import Table
from ._types import Codes, Floats


def _caller_variables() -> Mapping[str, Any]:
    frame = sys._getframe(2)
    return ChainMap(frame.f_locals, frame.f_globals)


class Prepared:
    """A table in memory, as the core's model and arrays."""

    def __init__(
        self, formula: Formula, options: Options, table: Table, context: Mapping[str, Any]
    ) -> None:
        values = Values(table, compile_expressions(formula, options, table.names, context))
        design = Design(formula, options, values)
        self.outline, clock = design.outline, None
        self.numeric: list[Floats] = [values.numbers(product) for product in design.products]
        labels = values.labels(design.interactions)
        if len({len(column) for column in self.numeric} | {len(codes) for codes, _ in labels}) > 1:
            raise InputError("Every term must give one value for each row of the data.")
        unasked = [found.levels for found in values.labels((f,) for f in design.unasked)]
        self.notes = _notes.on_labels(design, [found.levels for found in labels], unasked)
        if (time := self.outline.time) is not None:
            labels[time], clock, spacing = periods(self.outline.labels[time], labels[time])
            self.notes += spacing
        elif options.lags:
            self.notes += self._closed_gaps(labels)
        self.codes: list[Codes] = [found.codes for found in labels]
        self.levels = [found.levels for found in labels]
        self.model = self.outline.model([len(levels) for levels in self.levels], clock)

    def _closed_gaps(self, labels: list[Labels]) -> list[str]:
        gone = [np.isnan(column) for column in self.numeric] + [
            codes == MISSING for codes, _ in labels
        ]
        kept = np.flatnonzero(~np.logical_or.reduce(gone))
        if not len(kept) or kept[-1] - kept[0] < len(kept):
            return []
        return ["Lags skip over the dropped rows. Pass time= to count them as gaps."]

    def fit(self) -> Fit:
        return Fit(self.model.fit(self.numeric, self.codes), self.outline, self.levels, self.notes)


def fit(
    formula: str,
    data: Any,
    *,
    vcov: str | Mapping[str, str] = "robust",
    cluster: str | Sequence[str] | None = None,
    lags: int | None = None,
    time: str | None = None,
    panel: str | None = None,
    weights: str | None = None,
    weight_matrix: Any = None,
    small_sample: bool = True,
    drop_singletons: bool = True,
) -> Fit:
    """Fit a linear model with one endogenous regressor, ready to test its instruments.

    Args:
        formula: ``y ~ controls | effects | x ~ z`` or ``y ~ controls + [x ~ z] | effects``.
            A formula is code: it runs as Python, with the caller's variables.
        data: A pandas, polars or pyarrow table, or a dict of columns. A pyarrow Dataset, a polars
            LazyFrame or a Dask DataFrame is read batch by batch.
        vcov: ``"robust"`` or ``"iid"``, or pyfixest's ``"hetero"`` or ``{"CRV1": column}``.
        cluster: One column, or a list of two.
        lags: The lags of a Bartlett HAC covariance.
        time: The periods for `lags`. Without it, rows are taken in order. Rows that share a
            period, with no `panel`, give Driscoll-Kraay.
        panel: Units within which `lags` apply.
        weights: Analytic or sampling weights.
        weight_matrix: A k by k GMM weight matrix for the numeric instruments as written, after
            partialling out. Adds the estimator ``"gmm"``.
        small_sample: False gives the paper's formulas, with no correction anywhere.
        drop_singletons: Drop rows that are alone in a level of a fixed effect or categorical
            instrument, repeatedly.

    Raises:
        InputError: With the column, the cause and the remedy.
    """
    parsed, context, source = parse(formula), _caller_variables(), _streams.source_for(data)
    table = Table(source.schema() if source else data)
    options = read_options(
        table.names,
        vcov=vcov,
        cluster=cluster,
        lags=lags,
        time=time,
        panel=panel,
        weights=weights,
        weight_matrix=weight_matrix,
        small_sample=small_sample,
        drop_singletons=drop_singletons,
    )
    if source:
        return _streams.fit_stream(parsed, options, source, table, context)
    return Prepared(parsed, options, table, context).fit()


@dataclass(frozen=True)
class Ujive(Estimate):
    """The UJIVE estimate, with normal inference."""

    n: int
    notes: list[str]


def ujive(formula: str, data: Any, *, weights: str | None = None, **unsupported: Any) -> Ujive:
    """Kolesar's unbiased jackknife IV estimator, for many judges with few cases each.

    It takes independent rows only: there is no clustered or HAC form. Its standard error allows
    for heteroskedasticity and for effects that differ across rows. Rows with a leverage of one
    are dropped. y and x enter as they are, so the estimate moves a little with their origin.
    """
    if unsupported:
        raise InputError(
            f"ujive has no option {next(iter(unsupported))!r}. It takes independent rows only, "
            "since leaving out one row does not remove the bias from others in its cluster. For "
            "dependent rows, use weakiv.fit and its anderson_rubin()."
        )
    if _streams.source_for(data):
        raise InputError(
            "ujive needs each row's leverage in memory. Load the columns it uses first."
        )
    options = Options(weights=column_option("weights", weights, categorical=False))
    rows = Prepared(parse(formula), options, Table(data), _caller_variables())
    coef, se, described = rows.model.ujive(rows.numeric, rows.codes)
    if not np.isfinite(coef):
        raise InputError("The jackknife instrument is unrelated to the regressor. Use others.")
    sample = json.loads(described)
    dropped = _notes.dropped_levels(rows.outline, sample, rows.levels)
    notes = rows.notes + _notes.on_sample(rows.outline, sample, dropped)
    return Ujive(coef, se, None, sample["n"], notes + _notes.on_precision(rows.outline, sample))


def bias_bound(w: Any, sigma: Any = None) -> float:
    """The largest Nagar bias of a GMM estimator, relative to a benchmark.

    Args:
        w: The 2k by 2k covariance of the weighted reduced-form and first-stage scores.
        sigma: The 2 by 2 covariance of the two residuals. With it the benchmark is the worst OLS
            bias, which gives B_LS. Without it, the benchmark is Montiel Olea and Pflueger's.
    """
    w = _checks.covariance("w", w, definite=False)
    k, odd = divmod(len(w), 2)
    if odd or not w[k:, k:].any():
        raise InputError(f"w must be 2k by 2k with a nonzero W2, but its shape is {w.shape}.")
    against = np.einsum("aibi->ab", w.reshape(2, k, 2, k))
    if sigma is not None:
        against = _checks.covariance("sigma", sigma)
        if against.shape != (2, 2):
            raise InputError(f"sigma must be 2 by 2, but its shape is {against.shape}.")
    return _core.bias_bound(w[:k, k:], w[k:, k:], against.flat[[0, 1, 3]].tolist())


def set_threads(n: int | None) -> None:
    """Cap the threads of later calls. None restores the default: OMP_NUM_THREADS, or every core.

    Results are the same, bit for bit, at any count.
    """
    _core.set_threads(0 if n is None else _checks.whole("The number of threads", n, 1, 1024))
