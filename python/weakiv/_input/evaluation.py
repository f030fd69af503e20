"""Evaluating an expression on the whole table, as pandas would, one step at a time.

A step departs from pandas only where that would lose the truth. A comparison of a missing value is
missing, and integers do not wrap. A step that missing values break is run without those rows.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.expressions import Expression, Step
from .._support.types import Column
from .._support.words import count, suggestion
from . import operands as forms
from .columns import as_numbers, kind
from .convert import as_column, library
from .lags import Calendar
from .operands import is_vector, type_code
from .remarks import Remarks
from .table import Table

_OPERATORS = ("arithmetic", "logic", "comparison")


@lru_cache(maxsize=1024)
def _compiled(source: str) -> CodeType:
    return compile(source, "<formula>", "eval")


def _unwrapped(value: Any) -> Any:
    """formulaic's transforms wrap their values, and may mark them as categorical."""
    import pandas as pd

    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata is None:
        return (
            np.asarray(value)
            if library(value) in ("polars", "pyarrow") and np.ndim(value) == 1
            else value
        )
    value = value.__wrapped__
    if isinstance(value, dict):
        return pd.DataFrame(
            {k: np.asarray(v) for k, v in value.items() if not str(k).startswith("__")}
        )
    if metadata.kind.value == "categorical" and np.ndim(value) == 1:
        return value.astype("category") if isinstance(value, pd.Series) else pd.Categorical(value)
    return value


class Evaluation:
    def __init__(
        self, expression: Expression, table: Table, calendar: Calendar, remarks: Remarks
    ) -> None:
        from formulaic.transforms import TRANSFORMS

        self.expression, self.table, self.remarks = expression, table, remarks
        self.inputs = {name: self._input(name) for name in expression.columns}
        self.scope = {**TRANSFORMS, "lag": calendar.lag, "diff": calendar.diff}
        self.scope |= {name: _unwrapped(value) for name, value in expression.variables.items()}
        # Lambdas and comprehensions find the columns here.
        self.scope |= {alias: self.inputs[name] for name, alias in expression.columns.items()}

    def _input(self, name: str) -> Any:
        column = self.table[name]
        series = forms.as_operand(
            column.astype(object) if name in self.table.coded_text else column, name
        )
        series.index = self._index
        return series

    @cached_property
    def _index(self) -> Any:
        import pandas as pd

        index, variables = self.table.index, self.expression.variables.values()
        # Row numbers let a sorted or grouped result find its way back where labels repeat.
        needed = self.expression.reads_index or any(library(v) == "pandas" for v in variables)
        if index is not None and (index.is_unique or needed):
            return index
        return pd.RangeIndex(self.table.rows or 0)

    def _aligned(self, value: Any) -> Any:
        """A Series or frame with the table's rows, matched by index as in an assignment."""
        import pandas as pd

        if not isinstance(value, (pd.Series, pd.DataFrame)) or self.table.rows is None:
            return value
        index, own = self._index, value.index
        if own.equals(index) or (self.table.index is not None and own.equals(self.table.index)):
            return value.set_axis(index)
        if own.nlevels > index.nlevels:
            # A grouped window puts its groups before the rows' own index.
            own = own.droplevel(list(range(own.nlevels - index.nlevels)))
        if (
            own.is_unique
            and own.nlevels == index.nlevels
            and (len(own) != len(index) or own.isin(index).all())
        ):
            return value.set_axis(own).reindex(index)
        if len(own) != len(index):
            return value
        self.remarks.warn(
            f"A Series in {self.expression.code} has another index than the data, so it was "
            "matched by position. Check its order, and pass its .to_numpy()."
        )
        return value.set_axis(index)

    def _operand(self, operand: Step | str, step: Step) -> Any:
        if isinstance(operand, Step):
            return self._run(operand)
        value = self.inputs[operand]
        if step.kind == "comparison":
            # In single precision, 0.1 equals only the 0.1 of single precision.
            return value
        exact = step.kind == "arithmetic" and self.table[operand].dtype.kind in "iuO"
        if (
            exact
            and kind(value) == "number"
            and (np.abs(as_numbers(self.table[operand], operand)) > 2**53).any()
        ):
            raise InputError(
                f"'{operand}' holds integers too long for {self.expression.code} to be checked "
                "against overflow. Add the result to the data as a column."
            )
        return forms.at_full_width(value)

    def _operands(self, step: Step) -> list[Any]:
        operands = [self._operand(operand, step) for operand in step.operands]
        in_time = step.source.startswith(("lag(", "diff("))
        if step.kind in _OPERATORS and sum(getattr(o, "ndim", 0) > 0 for o in operands) > 1:
            operands = [self._aligned(operand) for operand in operands]
        elif step.kind == "function" and (
            in_time or sum(is_vector(o, self.table.rows) for o in operands) > 1
        ):
            operands = [self._aligned(o) if is_vector(o, self.table.rows) else o for o in operands]
        flags = [operand for operand in operands if type_code(operand) == "b"]
        if step.kind != "arithmetic" or not flags:
            return operands
        compared = all(isinstance(o, Step) and o.kind == "comparison" for o in step.operands)
        if not (compared and len(flags) == 2 and "+" in step.source):
            return [forms.as_floats(o) if type_code(o) == "b" else o for o in operands]
        if (flags[0] & flags[1]).any():
            self.remarks.warn(
                f"In {self.expression.code}, + between two comparisons means or, as in pandas. To "
                "count them, write 1 * (a > 0) + (b > 0)."
            )
        return operands

    def _either_way(self, step: Step, operands: list[Any]) -> Any:
        """For a step such as np.where, which is told unknown conditions: its value where it is the
        same whether they hold or not. None if the step is of another kind."""
        import pandas as pd

        rows, first = self.table.rows, int(step.kind == "method")
        unsure = {
            i
            for i, o in enumerate(operands)
            if i >= first and is_vector(o, rows) and type_code(o) == "b" and pd.isna(o).any()
        }
        if not unsure or step.kind in _OPERATORS or step.decides_missing:
            return None
        try:
            no, yes = (
                self._call(
                    step,
                    [
                        o.fillna(guess).astype(bool) if i in unsure else o
                        for i, o in enumerate(operands)
                    ],
                )
                for guess in (False, True)
            )
            differ = ~(pd.isna(no) & pd.isna(yes)) & (pd.Series(no).array != pd.Series(yes).array)
            differ = pd.array(differ, "boolean").to_numpy(bool, na_value=True)
        except Exception:
            return None
        unknown = np.logical_or.reduce([np.asarray(pd.isna(operands[i])) for i in unsure])
        rowwise = is_vector(no, rows) and not (differ & ~unknown).any()
        return forms.with_missing(no, differ) if rowwise else None

    def _call(self, step: Step, operands: list[Any]) -> Any:
        named = {f"_{i}_": operand for i, operand in enumerate(operands)}
        return _unwrapped(eval(_compiled(step.source), self.scope | named))

    def _run(self, step: Step) -> Any:
        import pandas as pd

        operands, rows = (
            self._operands(step),
            self.table.rows,
        )
        if (value := self._either_way(step, operands)) is not None:
            return forms.at_full_width(value)
        inverts = step.kind == "logic" and ("^" in step.source or "~" in step.source)
        if inverts and any(type_code(operand) in ("i", "u", "f") for operand in operands):
            raise InputError(
                f"In {self.expression.code}, ^ and ~ are for booleans, not numbers. Write ** for a "
                "power, and (a == 0) to negate a 0/1 column."
            )
        vectors = [operand for operand in operands if is_vector(operand, rows)]
        gaps = [(type_code(v) == "b", np.asarray(pd.isna(v))) for v in vectors]
        unknown, missing = (
            np.logical_or.reduce([gap for is_flag, gap in gaps if is_flag == flags and gap.any()])
            for flags in (True, False)
        )
        value = self._first_that_works(step, operands, unknown, unknown | missing)
        if is_vector(value, rows) and (unknown | missing).any() and not step.decides_missing:
            code, plain = type_code(value), isinstance(value.dtype, np.dtype)
            # These types answer for a missing value as if it were known. Hashing does too.
            if code in ("b", "i") and plain:
                value = forms.with_missing(value, unknown | missing)
            elif missing.any() and (code == "b" or isinstance(value, pd.Categorical)):
                value = forms.with_missing(value, missing)
            elif code in ("O", "U") and value.dtype != "category":
                value = forms.with_missing(value, forms.spelled_missing(value, unknown | missing))
        return forms.at_full_width(value)

    def _attempts(self, step: Step, operands: list[Any], *gaps: Any) -> Iterator[Callable[[], Any]]:
        """On all rows, and then without each set of `gaps`: as typed, and then loosened."""
        yield lambda: self._without_overflow(step, operands)
        yield lambda: self._call(step, [forms.loosened(operand) for operand in operands])
        for kept in (~gap for gap in gaps if gap.any()):
            part = [forms.without_mask(o[kept]) if is_vector(o, len(kept)) else o for o in operands]
            for attempt in self._attempts(step, part):
                yield lambda attempt=attempt, kept=kept: self._spread(attempt(), kept)  # type: ignore[misc]

    def _first_that_works(self, step: Step, operands: list[Any], unknown: Any, gaps: Any) -> Any:
        import pandas as pd

        values, errors = [], []
        for attempt in self._attempts(step, operands, unknown, gaps):
            try:
                value = attempt()
            except (InputError, NameError, MemoryError):
                raise
            except Exception as error:
                errors.append(error)
                continue
            # pandas' own methods know about missing values, but np.median or center do not.
            if not (step.kind == "function" and gaps.any() and np.all(pd.isna(value))):
                return value
            values.append(value)
        if values:
            return values[0]
        raise errors[0]

    def _without_overflow(self, step: Step, operands: list[Any]) -> Any:
        value = self._call(step, operands)
        code, given = type_code(value), {type_code(operand) for operand in operands}
        if code == "f" and value.dtype.itemsize < 8 and "b" in given:
            return self._call(step, [forms.loosened(operand) for operand in operands])
        if code == "i" and "i" in given and step.kind != "logic":
            try:
                floats = self._call(step, [forms.loosened(operand) for operand in operands])
            except Exception:
                return value
            if type_code(floats) == "f" and not np.allclose(
                forms.as_floats(value), floats, 1e-3, 2**60, True
            ):
                return floats
        return value

    def _spread(self, value: Any, kept: Any) -> Any:
        """From the `kept` rows to all of them."""
        import pandas as pd

        if getattr(value, "shape", ())[:1] != (kept.sum(),):
            return value
        part = pd.DataFrame(value) if np.ndim(value) == 2 else pd.Series(value)
        if np.ndim(value) == 1 and type_code(part) in ("b", "i"):
            part = forms.with_missing(part, np.zeros(len(part), bool))
        return part.set_axis(np.flatnonzero(kept)).reindex(range(len(kept))).set_axis(self._index)

    def _value(self) -> Any:
        code = self.expression.code
        try:
            with np.errstate(all="ignore"):
                return self._aligned(self._run(self.expression.last_step))
        except (InputError, MemoryError):
            raise
        except NameError as error:
            hint = suggestion(error.name, self.table.names) or " Check the spelling."
            raise InputError(f"'{error.name}' in {code} is not a column.{hint}") from None
        except (Exception, SystemExit) as error:
            text = [name for name in self.inputs if kind(self.table[name]) == "label"]
            hint = f" '{text[0]}' holds text or labels." if text else ""
            raise InputError(f"Cannot evaluate {code}: {error!r}.{hint}") from error

    def columns(self) -> list[Column]:
        """One column, or several from a transform such as poly."""
        import pandas as pd

        value, code, rows = self._value(), self.expression.code, self.table.rows
        if isinstance(value, (dict, pd.DataFrame)):
            parts = [part for _, part in value.items()]
        elif isinstance(value, (int, float, np.number)) and rows is not None:
            parts = [np.full(rows, value)]
        else:
            parts = list(value.T) if isinstance(value, np.ndarray) and value.ndim == 2 else [value]
        columns = [as_column(part, code) for part in parts]
        if not columns:
            raise InputError(f"{code} gives no column. Check the expression.")
        if any(rows not in (None, len(column)) for column in columns):
            raise InputError(f"{code} must give one value for each row of the data.")
        for name in sorted(self.expression.unlagged):
            gaps = self.inputs[name].isna().to_numpy()
            if gaps.any() and (filled := int((gaps & ~np.asarray(pd.isna(columns[0]))).sum())):
                self.remarks.note(
                    f"{code} has a value for {count(filled, 'observation')} where '{name}' is "
                    "missing."
                )
        return columns
