"""The groups into which a column splits a sample."""

from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .columns import MISSING, as_labels, in_order, level_name, used_levels
from .table import Table, plain
from .values import is_among


def levels_in(data: Any, by: str) -> list[Any]:
    """Those of one table or batch, and an index that holds True if any row has none."""
    import pandas as pd

    labels = as_labels((data if isinstance(data, Table) else Table(data))[by], by)
    return [used_levels(labels), pd.Index([True] * bool((labels.codes == MISSING).any()), bool)]


class Group(NamedTuple):
    by: str
    level: Any

    def of(self, table: Table) -> Table:
        codes, levels = as_labels(table[self.by], self.by)
        own = np.flatnonzero(is_among(levels, [self.level]))
        return table.take(np.flatnonzero(np.isin(codes, own)))

    @property
    def name(self) -> str:
        return level_name(self.level).removesuffix(" 00:00:00")


def ordered(levels: Any, table: Table, by: str) -> list[Group]:
    if not len(levels):
        raise InputError(f"'{by}' has no values to split the sample by. Check the column.")
    levels = in_order(levels, table[by], by in table.sorted_categories)
    groups = {group.name: group for group in (Group(by, plain(level)) for level in levels)}
    if len(groups) < len(levels):
        raise InputError(
            f"'{by}' has values that differ only in type, such as 1 and '1'. Give them one type, "
            "as with .astype(str)."
        )
    return list(groups.values())
