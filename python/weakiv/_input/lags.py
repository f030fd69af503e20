"""lag() and diff() in formulas, which follow the options time and panel."""

from typing import Any

import numpy as np

from .._core import InputError
from .._support import checks
from .._support.types import Integers
from . import operands
from .columns import MISSING, as_labels
from .options import Options
from .periods import periods
from .remarks import Remarks
from .table import Table


def _earlier(units: Integers, clock: Integers, offset: int) -> Integers:
    """For each row, the first row of its unit that is `offset` periods earlier, or -1."""
    times, ranks = np.unique(clock, return_inverse=True)
    keys, firsts = np.unique(units * len(times) + ranks, return_index=True)
    wanted = np.searchsorted(times, times - offset).clip(max=len(times) - 1)
    exists = (times[wanted] == times - offset)[ranks]
    wanted = units * len(times) + wanted[ranks]
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(exists & (keys[places] == wanted), firsts[places], -1)


class Calendar:
    def __init__(self, table: Table, options: Options, remarks: Remarks) -> None:
        self.table, self.remarks, self.used = table, remarks, False
        self.time, self.panel = (term and term.name for term in (options.time, options.panel))

    def _codes(self, name: str | None, rows: int) -> Any:
        return as_labels(self.table[name], name).codes if name else np.zeros(rows, np.uint32)

    def _sources(self, values: Any, offset: int) -> Integers:
        import pandas as pd

        units, clock = self._codes(self.panel, len(values)), None
        known = units != MISSING
        if self.time:
            labels, ticks, spacing = periods(self.time, as_labels(self.table[self.time], self.time))
            self.remarks.note(*spacing)
            known &= labels.codes != MISSING
            clock = ticks[labels.codes[known]]
        rows, units = np.flatnonzero(known), units[known].astype(np.int64)
        sources = np.full(len(values), -1)
        if not len(rows):
            return sources
        within = f" within '{self.panel}'" if self.panel else ""
        if clock is None:
            remedy = "time=" if self.panel else "time=, and panel= for a panel,"
            self.remarks.note(
                f"lag() and diff() follow the row order{within}. Pass {remedy} to follow periods."
            )
        elif not values.array[rows].equals(values.array[rows[_earlier(units, clock, 0)]]):
            clock = None
            self.remarks.warn(
                f"Periods of '{self.time}' repeat{within} with different values, so lag() and "
                "diff() fell back on the row order. Pass the units as panel=, or add the lag to "
                "the data as a column."
            )
        if clock is None:
            clock = pd.Series(units).groupby(units).cumcount().to_numpy()
        found = _earlier(units, clock, offset)
        sources[rows] = np.where(found < 0, -1, rows[found])
        return sources

    def lag(self, data: Any, offset: int = 1) -> Any:
        """The value `offset` periods earlier, or later if that is negative."""
        import pandas as pd

        self.used, offset = True, checks.whole("The offset of a lag", offset, -(2**31), 2**31)
        if not operands.is_vector(data, self.table.rows):
            raise InputError("lag() and diff() take one column, with a value for each row.")
        values = operands.with_missing(pd.Series(data), np.zeros(len(data), bool))
        lagged = values.array.take(self._sources(values, offset), allow_fill=True)
        return pd.Series(lagged, values.index) if isinstance(data, pd.Series) else lagged

    def diff(self, data: Any, offset: int = 1) -> Any:
        if operands.type_code(data) == "b":
            data = operands.as_floats(data)
        return data - self.lag(data, offset)
