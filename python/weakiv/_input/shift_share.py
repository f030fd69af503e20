"""The two models of a shift-share design: on the regions, and on the shocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.parser import right_side
from .._formula.terms import Formula, Term
from .._support.checks import within
from .._support.types import Floats
from .._support.words import quoted
from .columns import MISSING, level_name
from .options import Options
from .outline import Exposures, Role
from .prepared import Prepared
from .shares import read_shares
from .table import Table
from .values import Code

Columns = dict[str, Floats]
# Shocks of which the controls leave less than single precision are explained fully.
_EXPLAINED = 2e-7
# Sums of shares that differ by less than this are equal, but for how the shares were stored.
_ROUNDING = 1e-5


def _without_rounding(sums: Floats) -> Floats:
    """Complete shares sum to one in each period, and their rounding must not become a control."""
    is_whole = np.isclose(sums, sums.max(), rtol=_ROUNDING, atol=0)
    return sums.max() * is_whole if (is_whole | (sums == 0)).all() else sums


def _count_rows(
    table: Table, formula: Formula, terms: tuple[Term, ...], context: Mapping[str, Any]
) -> None:
    """A table learns its length from the first column that is read."""
    factors = [factor for term in terms for factor in term.factors]
    for name in Code(formula, Options(), table.names, context).columns(factors):
        table[name]
    if table.rows is None:
        raise InputError(f"{quoted([term.name for term in terms])} must use a column of the table.")


def _columns(rows: Prepared, role: Role) -> Columns:
    """The terms in that role, with their dummies written out."""
    found: Columns = {}
    for term in (term for term in rows.outline.terms if term.role == role):
        values = 1.0 if term.numeric is None else np.asarray(rows.numeric[term.numeric], float)
        if term.label is None:
            found[term.name] = np.asarray(values)
            continue
        codes, levels = rows.codes[term.label], rows.levels[term.label]
        has_base = term.numeric is None and rows.outline.intercept
        for code in np.unique(codes)[int(has_base) :]:
            found[f"{term.name}[{level_name(levels[code])}]"] = values * (codes == code)
    return found


def _require_complete(rows: Prepared, table: Table) -> None:
    gaps = [~np.isfinite(column) for column in rows.numeric] + [c == MISSING for c in rows.codes]
    for name, own in zip(rows.outline.numeric + rows.outline.labels, gaps, strict=True):
        if own.any():
            raise InputError(
                f"'{name}' is missing or infinite for shock {table.label(int(own.argmax()))!r}. "
                "Fill it in, or drop that shock and its column of shares."
            )


class ShiftShare:
    """`options` are those of the regions. `on_shocks` are those of the shocks, but for weights."""

    def __init__(
        self,
        formula: Formula,
        tables: tuple[Table, Table],
        shares: Any,
        shock_controls: str,
        options: Options,
        on_shocks: Options,
        context: Mapping[str, Any],
    ) -> None:
        self._table, shocks = tables
        self._variables, self._on_shocks = context, on_shocks
        controls, intercept = right_side(shock_controls, "shock_controls")
        _count_rows(self._table, formula, (formula.outcome, *formula.regressors), context)
        for name in (f.code for term in formula.instruments for f in term.factors if f.lookup):
            if name in self._table.names and name not in shocks.names:
                raise InputError(
                    f"The instrument uses '{name}', a column of data. Here instruments are columns "
                    "of shocks, which are then multiplied by the shares."
                )
        with within("shocks"):
            _count_rows(shocks, formula, formula.instruments, context)
        self.shares, rows, notes = read_shares(shares, self._table, shocks)
        self.shocks, self.rows_in_shocks = shocks.take(rows), rows

        blank = self.shocks.add("blank", ((name, np.zeros(len(rows))) for name in ("y", "x")))
        self._formula = Formula(blank[0], blank[1:], controls, (), formula.instruments, intercept)
        with within("shocks"):
            self._read = Prepared(self._formula, on_shocks, self.shocks, context)
            _require_complete(self._read, self.shocks)
        self.g, self._q = _columns(self._read, "instrument"), _columns(self._read, "control")
        self._q = ({"": np.ones(len(rows))} if intercept else {}) | self._q
        self.residual_shocks(np.asarray(self.shares.sum(axis=0)))

        sums = {
            f"shares times {n}" if n else "sum of shares": _without_rounding(self.shares @ q)
            for n, q in self._q.items()
        }
        instruments = {name: self.shares @ g for name, g in self.g.items()}
        self._regional = formula._replace(
            controls=formula.controls + self._table.add("control", sums.items()),
            instruments=self._table.add("instrument", instruments.items()),
        )
        self.regions = Prepared(self._regional, options, self._table, context)
        self.notes = notes
        if sums:
            notes.append(
                f"The regions' controls include {quoted(list(sums))}, as shock_controls imply."
            )
        self._partial_out()

    def _partial_out(self) -> None:
        regions = self.regions
        with regions.remarks.explaining():
            flat, self.sample = regions.model.partialled(regions.numeric, regions.codes)
        partialled, at = flat.reshape(1 + regions.outline.endogenous, -1), regions.outline.weights
        weights = np.where(np.isnan(partialled[0]), 0, 1.0 if at is None else regions.numeric[at])
        weights = weights.astype(float) / weights.max()
        total = self.shares.T @ weights
        self.exposure: Floats = total / total.sum()
        sums = np.nan_to_num(partialled) * weights @ self.shares
        self.means: Floats = np.divide(sums, total, out=np.zeros_like(sums), where=total > 0)
        """Of the partialled y and each regressor, for each shock."""

    def residual_shocks(self, exposure: Floats) -> Floats:
        """A column for each instrument: its shocks less their fit on the shocks' controls."""
        g, root = np.column_stack(list(self.g.values())), np.sqrt(exposure)[:, None]
        if not self._q:
            return g
        q = np.column_stack(list(self._q.values()))
        q = q / np.maximum(np.linalg.norm(root * q, axis=0), 1e-300)
        left = g - q @ np.linalg.lstsq(root * q, root * g)[0]
        sizes = (np.linalg.norm(root * own, axis=0) for own in (left, _EXPLAINED * g))
        if np.less_equal(*sizes).all():
            raise InputError(
                f"shock_controls explain the shocks {quoted(list(self.g))} fully, so no variation "
                "is left. Remove the control that determines them. A constant is one, unless "
                "shock_controls='0'."
            )
        return left

    @property
    def clusters(self) -> Any:
        """Each shock's code in the first dimension of clusters, if there is one."""
        labels = self._read.outline.clusters
        return self._read.codes[labels[0]] if labels else None

    def on_shocks(self) -> Prepared:
        """Borusyak, Hull and Jaravel's regression."""
        outline = self.regions.outline
        y, *x = self.shocks.add("mean", zip(outline.numeric, self.means, strict=False))
        (weights,) = self.shocks.add("weight", [("exposure", self.exposure)])
        formula = self._formula._replace(outcome=y, regressors=tuple(x))
        options = self._on_shocks._replace(weights=weights, drop_singletons=False)
        return Prepared(formula, options, self.shocks, self._variables)

    def with_akm_variance(self) -> Prepared:
        exposed, n = np.flatnonzero(self.exposure), self.sample.n
        if len(exposed) > n:
            raise InputError(
                f"method='akm' regresses the instrument on the shares, which needs no more shocks "
                f"than rows, but there are {len(exposed):,} and {n:,}. Use method='bhj'."
            )
        shares, clusters = self.shares[:, exposed].sorted_indices(), self.clusters
        codes = exposed if clusters is None else clusters[exposed]
        exposures = Exposures(
            shares.indptr.tolist(),
            shares.indices.astype(np.uint32),
            shares.data,
            [f"shock {self.label(j)!r}" for j in exposed.tolist()],
            np.unique(codes, return_inverse=True)[1].tolist(),
            None if clusters is None else self._on_shocks.clusters[0].name,
        )
        options = self.regions.outline.options._replace(
            by_shocks=True, small_sample=False, weight_root=self._on_shocks.weight_root
        )
        return Prepared(self._regional, options, self._table, self._variables, exposures=exposures)

    def label(self, shock: int) -> Any:
        is_labelled = self.shocks.index is not None
        return self.shocks.label(shock) if is_labelled else int(self.rows_in_shocks[shock])
