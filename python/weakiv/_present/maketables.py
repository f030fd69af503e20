"""The plug-in interface of maketables."""

import math
from typing import Any, ClassVar, NamedTuple

from .._results.records import Description, Regression


class TableColumn(NamedTuple):
    model: Description
    regression: Regression
    statistics: dict[str, Any]
    """By key. What is undefined is None, and what is costly is a function."""
    shown: list[str]
    """The keys that a table shows by default."""


class MakeTables:
    """A result as a column. A subclass labels its statistics."""

    _TABLE_LABELS: ClassVar[dict[str, str]]

    def _table_column(self) -> TableColumn:
        raise NotImplementedError

    @property
    def __maketables_coef_table__(self) -> Any:
        import pandas as pd

        own = self._table_column().regression.estimates
        rows = [
            [e.coef, e.se, e.coef / (e.se or math.nan), e.pvalue, *e.conf_int()]
            for e in own.values()
        ]
        return pd.DataFrame(rows, list(own), ["b", "se", "t", "p", "ci95l", "ci95u"])

    @property
    def __maketables_depvar__(self) -> str:
        return self._table_column().regression.dependent

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._table_column().model.effects) or None

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return dict(self._TABLE_LABELS)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        # maketables takes labels from the first model only, and otherwise prints the key.
        return ["N", *(self._TABLE_LABELS[key] for key in self._table_column().shown)]

    def __maketables_stat__(self, key: str) -> Any:
        model, _, statistics, _ = self._table_column()
        key = next((short for short, label in self._TABLE_LABELS.items() if label == key), key)
        found = {"N": model.n, "se_type": model.covariance, **statistics}.get(key)
        return found() if callable(found) else found
