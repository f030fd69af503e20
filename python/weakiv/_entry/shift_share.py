"""Fitting a shift-share design."""

from collections.abc import Sequence
from typing import Any

from .._core import InputError
from .._formula.parser import parse, require_text
from .._input.options import Options, read_options
from .._input.shift_share import ShiftShare
from .._input.table import Table
from .._results import shocks as on_shocks
from .._results.findings import Findings
from .._streams.sources import source_for
from .._support import checks
from .formulas import caller_variables, translating
from .result import Fit, findings_of, fit_rows


def _check_clusters(options: Options, data: Table, shocks: Table, method: str) -> None:
    for name in (f.code for term in options.clusters for f in term.factors if f.lookup):
        if name in data.names and name not in shocks.names:
            raise InputError(
                f"cluster names '{name}', a column of data. Here the shocks are what is random, "
                "so cluster on a column of shocks, such as their industry group, or on none."
            )
    if method == "akm" and len(options.clusters) > 1:
        raise InputError("method='akm' takes one cluster column. Keep one, or use method='bhj'.")


def _fit_on_shocks(design: ShiftShare) -> Findings:
    with checks.within("shocks"):
        return findings_of(fit_rows(design.on_shocks())[0])


def fit_shift_share(
    formula: str,
    data: Any,
    *,
    shares: Any,
    shocks: Any,
    method: str = "bhj",
    shock_controls: str = "1",
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    time: str | None = None,
    panel: str | None = None,
    weight_matrix: Any = None,
    small_sample: bool = True,
    drop_singletons: bool = True,
    jackknife: bool | None = None,
) -> Fit:
    """Fit a model whose instrument is shares times shocks, with the shocks as what is random.

    Regions with like shares have like errors, so the usual F can be far too high. The regions'
    controls gain the shares times each of `shock_controls`: by default, the sum of the shares.

    Args:
        formula: As in `fit`. The instruments name columns of `shocks`, and all else of `data`.
        data: A table in memory, with a row for each region, or region and period.
        shares: A dense or sparse matrix. A pandas frame's index is matched to that of `data`, and
            its columns to the index of `shocks`. Anything else is matched by position.
        shocks: A table with a row for each shock, or shock and period.
        method: `"bhj"` is Borusyak, Hull and Jaravel's regression on the shocks, in which `n`
            counts shocks. `"akm"` is the regional fit with Adao, Kolesar and Morales's variance,
            which is called strong only if `"bhj"` is too.
        shock_controls: The right side of a formula in the columns of `shocks`. It has a constant,
            unless it says `0`.
        cluster: A column of `shocks`, or for `"bhj"` a list of them.
        weights: A column of `data`, such as the population.
        time: The periods for `lag()` and `diff()` in the regions' terms.
        panel: The units for those lags.
        weight_matrix: As in `fit`.
        small_sample: As in `fit`. `"akm"` has no factors in any case.
        drop_singletons: As in `fit`, for the regions.
        jackknife: As in `fit`, for the regression on the shocks.

    Example:
        >>> import numpy as np, weakiv
        >>> rng = np.random.default_rng(0)
        >>> shares, g = rng.dirichlet(np.full(200, 0.02), 500), rng.normal(size=200)
        >>> u = rng.normal(size=500)
        >>> x = 3 * shares @ g + u + rng.normal(size=500)
        >>> data, shocks = {"y": x + u, "x": x}, {"g": g}
        >>> fit = weakiv.fit_shift_share("y ~ 1 | x ~ g", data, shares=shares, shocks=shocks)
        >>> fit.n, fit.verdict()
        (200, 'strong')
    """
    require_text(formula)
    if source_for(data) or source_for(shocks):
        raise InputError("fit_shift_share needs data and shocks in memory. Load their columns.")
    method, context = checks.choice("method", method, ("bhj", "akm")), caller_variables()
    table = Table(data)
    with checks.within("shocks"):
        shock_table = Table(shocks)
    regional = read_options(
        table.names,
        weights=weights,
        time=time,
        panel=panel,
        small_sample=small_sample,
        drop_singletons=drop_singletons,
    )
    options = read_options(
        shock_table.names,
        cluster=cluster,
        weight_matrix=weight_matrix,
        small_sample=small_sample,
        jackknife=jackknife,
    )
    _check_clusters(options, table, shock_table, method)
    with translating(formula, table, context):
        tables = table, shock_table
        design = ShiftShare(
            parse(formula), tables, shares, shock_controls, regional, options, context
        )
    if method == "akm":
        regions = design.with_akm_variance()
        (core,), other = regions.fit(), _fit_on_shocks(design)
        findings = Findings(core, regions.outline, regions.levels, regions.remarks, None, other)
    else:
        findings = _fit_on_shocks(design)
        notes, warnings = on_shocks.on_regions(design)
        findings.remarks.note(
            *notes, "OLS and the first stage are those on the shocks, not the regions."
        )
        findings.remarks.warnings += warnings
    findings.remarks.note(*design.notes)
    findings.shocks = on_shocks.Shocks(design, method)
    return Fit(findings)
