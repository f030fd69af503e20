"""The model of a local projection at each horizon."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.terms import Formula
from .._support import checks
from .._support.types import Floats
from .options import Options
from .prepared import design_in_memory
from .table import Table
from .values import Code, Values

_EXAMPLE = "For horizons 0 to 12, pass horizons=range(13)."


def read_horizons(horizons: Any, most: int) -> list[int]:
    if isinstance(horizons, (str, Mapping)) or not np.iterable(horizons):
        raise InputError(f"horizons must list the horizons, but is {horizons!r}. {_EXAMPLE}")
    found: list[int] = []
    for horizon in horizons:
        try:
            found.append(checks.whole("Each of horizons", horizon, 0, 2**29))
        except InputError as error:
            raise InputError(f"{error} {_EXAMPLE}") from None
        if found[-1] in found[:-1]:
            raise InputError(f"horizons holds {found[-1]} twice. {_EXAMPLE}")
        if len(found) > most:
            raise InputError(f"horizons holds more than {most:,} values. {_EXAMPLE}")
    if not found:
        raise InputError(f"horizons is empty. {_EXAMPLE}")
    return found


def read_cumulative(value: Any) -> str | None:
    if isinstance(value, str) and value in ("outcome", "both"):
        return value
    if isinstance(value, (bool, np.bool_)) and not value:
        return None
    raise InputError(
        f"cumulative must be False, 'outcome' or 'both', not {value!r}. 'outcome' sums the "
        "outcome over the horizon, and 'both' also sums the regressor, which gives a multiplier."
    )


class Leads:
    """The outcome and the regressors, each evaluated once on all rows."""

    def __init__(
        self,
        formula: Formula,
        options: Options,
        table: Table,
        context: Mapping[str, Any],
        cumulative: str | None,
    ) -> None:
        self._formula, self._cumulative = formula, cumulative
        code = Code(formula, options, table.names, context)
        self.values = Values(table, code)
        """It serves every horizon, so the other terms are evaluated once too."""
        self.values.columns(formula.outcome.factors[0])
        self.values.calendar.require_distinct()
        design = design_in_memory(formula, options, self.values)
        count = 1 + design.outline.endogenous * (cumulative == "both")
        self._names = design.outline.numeric[:count]
        self._columns = [self.values.numbers(product) for product in design.products[:count]]
        if cumulative == "both":
            # The sum is endogenous, and its first period may well be the instrument.
            self.values.remarks.withdraw(design.hidden)

    def _lead(self, column: Floats, horizon: int) -> Floats:
        return np.asarray(self.values.calendar.earlier(column, -horizon), float)

    def _led(self, horizons: list[int]) -> Iterator[list[Floats]]:
        """`horizons` ascend, so that each sum extends the last."""
        sums, reached = self._columns, 0
        for horizon in horizons:
            if not self._cumulative:
                yield [self._lead(column, horizon) for column in self._columns]
                continue
            while reached < horizon and not np.isnan(sums[0]).all():
                reached += 1
                pairs = zip(sums, self._columns, strict=True)
                with np.errstate(invalid="ignore"):
                    sums = [total + self._lead(column, reached) for total, column in pairs]
            yield sums

    def require_rows(self, formula: Formula, horizon: int) -> None:
        if horizon and np.isnan(self.values.table[formula.outcome.factors[0].code]).all():
            raise InputError(
                f"No rows have '{self._names[0]}' {horizon:,} periods later. Use shorter horizons."
            )

    def formulas(self, horizons: Iterable[int]) -> Iterator[tuple[int, Formula]]:
        """In ascending order. Each is valid until the next is taken."""
        ascending = sorted(horizons)
        for horizon, columns in zip(ascending, self._led(ascending), strict=True):
            terms = self.values.table.add("led", zip(self._names, columns, strict=True))
            regressors = terms[1:] or self._formula.regressors
            yield horizon, self._formula._replace(outcome=terms[0], regressors=regressors)
