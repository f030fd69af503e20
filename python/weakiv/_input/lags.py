"""lag() and diff() in formulas, which follow the options time and panel."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .._support import checks
from .._support.types import Integers
from .._support.words import count
from . import operands
from .columns import MISSING, Labels, as_labels, ranks
from .options import Options
from .periods import periods
from .remarks import Remarks
from .table import Table

_MOST_LAGS = 1000


class Lag(NamedTuple):
    data: Any
    offsets: tuple[int, ...]


def read_lag(data: Any, offset: Any = 1) -> Lag:
    """The arguments of lag() and diff(). Several offsets give a column each."""
    offsets = offset if isinstance(offset, (range, list, tuple, np.ndarray)) else [offset]
    if not 0 < len(offsets) <= _MOST_LAGS:
        raise InputError(
            f"lag() and diff() take 1 to {_MOST_LAGS:,} offsets, but got {len(offsets):,}. Write "
            "lag(z, range(1, 5)) for four."
        )
    whole = (checks.whole("The offset of a lag", k, -(2**31), 2**31) for k in offsets)
    return Lag(data, tuple(dict.fromkeys(whole)))


class _Cells:
    """Each pair of unit and period that has a row."""

    def __init__(self, rows: Integers, units: Integers, clock: Integers) -> None:
        self.rows = rows
        self.times, places = np.unique(clock, return_inverse=True)
        self.keys, firsts, self.of_row = np.unique(
            units * len(self.times) + places, return_index=True, return_inverse=True
        )
        self.firsts = rows[firsts]

    def earlier(self, offset: int) -> Integers:
        """For each cell, its unit's cell `offset` periods earlier, or -1."""
        times, keys = self.times, self.keys
        units, places = np.divmod(keys, len(times))
        wanted = np.searchsorted(times, times - offset).clip(max=len(times) - 1)
        exists = (times[wanted] == times - offset)[places]
        wanted = units * len(times) + wanted[places]
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(exists & (keys[found] == wanted), found, -1)

    def ambiguous(self, values: Any) -> Integers:
        """The cells whose rows disagree."""
        import pandas as pd

        if len(self.keys) == len(self.rows):
            return np.zeros(0, np.int64)
        codes = pd.factorize(values)[0]
        return np.unique(self.of_row[codes[self.rows] != codes[self.firsts[self.of_row]]])


class Calendar:
    def __init__(self, table: Table, options: Options, remarks: Remarks) -> None:
        self.table, self.remarks, self.used = table, remarks, False
        self.time, self.panel = (term and term.name for term in (options.time, options.panel))

    def _labels(self, name: str) -> Labels:
        return as_labels(self.table[name], name)

    @cached_property
    def _cells(self) -> _Cells:
        import pandas as pd

        rows = self.table.rows or 0
        units = self._labels(self.panel).codes if self.panel else np.zeros(rows, np.uint32)
        known = units != MISSING
        if self.time:
            labels, ticks, spacing = periods(self.time, self._labels(self.time))
            self.remarks.note(*spacing)
            known &= labels.codes != MISSING
            clock = ticks[labels.codes[known]]
        else:
            within = f" within '{self.panel}'" if self.panel else ""
            remedy = "time=" if self.panel else "time=, and panel= for a panel,"
            self.remarks.note(
                f"lag() and diff() follow the row order{within}. Pass {remedy} to follow periods."
            )
            clock = pd.Series(units[known]).groupby(units[known]).cumcount().to_numpy()
        return _Cells(np.flatnonzero(known), units[known].astype(np.int64), clock)

    def _repeats(self, rows: Integers, how: str) -> tuple[str, str]:
        """The cause and the remedy. `rows` has one row of each cell that repeats."""
        columns = {name: self._labels(name) for name in (self.panel, self.time) if name}
        order = [ranks(found.levels)[found.codes[rows]] for found in columns.values()]
        first = rows[np.lexsort(order[::-1])[0]]
        cell = " and ".join(f"{name} {c.levels[c.codes[first]]}" for name, c in columns.items())
        cause = f"More than one row has {cell}{how}"
        if len(rows) > 1:
            cause += f", as with {count(len(rows) - 1, 'other repeated period')}"
        remedy = "Pass the units as panel=."
        if self.panel:
            remedy = f"Keep one row for each {self.panel} and {self.time}."
        return cause, remedy

    def require_distinct(self) -> None:
        """For leads, where no period may repeat."""
        cells, self.used = self._cells, True
        if len(cells.keys) < len(cells.rows):
            cause, remedy = self._repeats(cells.firsts[np.bincount(cells.of_row) > 1], "")
            raise InputError(f"{cause}, so a lead has no one row to take. {remedy}")

    def _name_repeats(self, rows: Integers) -> None:
        cause, remedy = self._repeats(rows, ", with different values")
        if 2 * len(rows) > len(self._cells.keys):
            raise InputError(f"{cause}, so lag() and diff() have no one value to take. {remedy}")
        self.remarks.warn(f"{cause}. A lag that reads a repeated period is missing. {remedy}")

    def earlier(self, data: Any, offset: int) -> Any:
        """The values `offset` periods earlier, or later if that is negative."""
        import pandas as pd

        self.used = True
        if not operands.is_vector(data, self.table.rows):
            raise InputError("lag() and diff() take a column, with a value for each row.")
        values = operands.with_missing(pd.Series(data), np.zeros(len(data), bool))
        cells, sources = self._cells, np.full(len(data), -1)
        if len(cells.rows):
            firsts = np.append(cells.firsts, -1)
            if len(ambiguous := cells.ambiguous(values)):
                self._name_repeats(firsts[ambiguous])
                firsts[ambiguous] = -1
            sources[cells.rows] = firsts[cells.earlier(offset)][cells.of_row]
        return values.array.take(sources, allow_fill=True)
