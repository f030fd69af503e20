"""The levels of the column that splits a sample."""

from typing import Any

from .._core import InputError
from .columns import MISSING, as_labels, in_order, used_levels
from .table import Table, plain


def levels_in(data: Any, by: str) -> list[Any]:
    """Those of one table or batch, and an index that holds True if any row has none."""
    import pandas as pd

    labels = as_labels((data if isinstance(data, Table) else Table(data))[by], by)
    return [used_levels(labels), pd.Index([True] * bool((labels.codes == MISSING).any()), bool)]


def ordered(levels: Any, table: Table, by: str) -> list[Any]:
    if not len(levels):
        raise InputError(f"'{by}' has no values to split the sample by. Check the column.")
    return [plain(level) for level in in_order(levels, table[by], by in table.sorted_categories)]
