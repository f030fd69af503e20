"""The one place where a pandas object is matched to the table's rows."""

import inspect
from typing import Any

import numpy as np

from .._formula.expressions import Expression
from .convert import library
from .operands import shape, type_code, with_missing
from .remarks import Remarks
from .table import Table


def _reaches_pandas(variable: Any) -> bool:
    """Whether it is a pandas object, holds one, or is a function that reads one."""
    if inspect.isfunction(variable):
        found = inspect.getclosurevars(variable)
        values = [
            *found.nonlocals.values(),
            *found.globals.values(),
            *(variable.__defaults__ or ()),
        ]
    elif isinstance(variable, dict):
        values = list(variable.values())
    else:
        values = list(variable[:1]) if isinstance(variable, (list, tuple)) else [variable]
    return any(library(value) == "pandas" for value in values)


def is_indexed(value: Any) -> bool:
    import pandas as pd

    return isinstance(value, (pd.Series, pd.DataFrame))


class Rows:
    """Columns carry their positions as their index, so that a sorted result finds its way back.

    They carry the data's own index where the expression may read it: where it says so, or has
    something of the caller's in it.
    """

    def __init__(self, expression: Expression, table: Table, remarks: Remarks) -> None:
        import pandas as pd

        self.code, self.table, self.remarks = expression.code, table, remarks
        variables = expression.variables.values()
        self._has_series = any(map(_reaches_pandas, variables))
        opaque = not all(np.isscalar(v) or inspect.ismodule(v) for v in variables)
        labelled = table.index is not None and (
            expression.reads_index or self._has_series or (opaque and table.index.is_unique)
        )
        self.index = table.index if labelled else pd.RangeIndex(table.rows or 0)

    def numbered(self, value: Any, is_foreign: bool) -> Any:
        """What a function made from the columns. With a fresh index, it is in their order.

        Foreign code may instead have taken that index from a Series of the caller's.
        """
        import pandas as pd

        own, positions = getattr(value, "index", None), pd.RangeIndex(len(self.index))
        if not (isinstance(own, pd.RangeIndex) and own.equals(positions)) or own.equals(self.index):
            return value
        if is_foreign and self._has_series:
            self._warn_of_position()
        return value.set_axis(self.index)

    def _warn_of_position(self) -> None:
        self.remarks.warn(
            f"A Series in {self.code} has another index than the data, so it was matched by "
            "position. Check its order, and pass its .to_numpy()."
        )

    def aligned(self, value: Any) -> Any:
        """A Series or frame with the table's rows, matched by index as in an assignment."""
        if not is_indexed(value) or self.table.rows is None:
            return value
        index, own = self.index, value.index
        if own.equals(index):
            return value
        if own.nlevels > index.nlevels:
            # A grouped window puts its groups before the rows' own index.
            own = own.droplevel(list(range(own.nlevels - index.nlevels)))
        comparable = own.is_unique and own.nlevels == index.nlevels
        if comparable and (len(own) != len(index) or own.isin(index).all()):
            return value.set_axis(own).reindex(index)
        if len(own) != len(index):
            return value
        self._warn_of_position()
        return value.set_axis(index)

    def spread(self, value: Any, kept: Any) -> Any:
        """From the `kept` rows to all of them."""
        import pandas as pd

        if shape(value)[:1] != (kept.sum(),):
            return value
        labels = self.index[kept]
        if is_indexed(value) and labels.is_unique and not isinstance(value.index, pd.RangeIndex):
            value = value.loc[labels] if value.index.isin(labels).all() else value
        part = pd.DataFrame(value) if np.ndim(value) == 2 else pd.Series(value)
        if type_code(part) in ("b", "i"):
            part = with_missing(part, np.zeros(len(part), bool))
        return part.set_axis(np.flatnonzero(kept)).reindex(range(len(kept))).set_axis(self.index)
