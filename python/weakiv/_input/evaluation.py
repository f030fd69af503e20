"""Evaluating an expression on the whole table, as pandas would, one step at a time.

A step departs from pandas only where that would lose the truth: a comparison of a missing value is
missing, and integers do not wrap. `rules` says how each step runs, and `alignment` matches rows.
"""

import re
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.expressions import Expression, Step
from .._support.types import Column
from . import operands as forms
from .alignment import Rows, is_indexed
from .columns import as_numbers, kind
from .convert import as_column
from .lags import Calendar, Lag, read_lag
from .operands import is_vector, shape, type_code
from .remarks import Remarks
from .rules import Rule, has_owner, narrowed, prepared, rule_of
from .table import Table

_BY_ROW = ("arithmetic", "logic", "comparison", "choice")
_BY_VALUE = {
    *("I", "abs", "round", "clip", "astype", "between", "isin", "map", "replace", "digitize"),
    *("eq", "ne", "lt", "le", "gt", "ge"),
}
_DIFFERENCE = Step("_0_ - _1_", (), "arithmetic", "subtract")


@lru_cache(maxsize=1024)
def _compiled(source: str) -> CodeType:
    return compile(source, "<formula>", "eval")


def _has_lag(operand: Step | str) -> bool:
    if isinstance(operand, str):
        return False
    return operand.follows_time or any(map(_has_lag, operand.operands))


def _moves_with_its_operands(step: Step) -> bool:
    """Whether its value in a period with no row follows from the lags inside it."""
    by_row = rule_of(step) in _BY_ROW or step.name in _BY_VALUE
    return step.follows_time or (by_row and _has_lag(step) and not step.decides_missing)


class Evaluation:
    def __init__(
        self, expression: Expression, table: Table, calendar: Calendar, remarks: Remarks
    ) -> None:
        self.expression, self.table = expression, table
        self.calendar, self.remarks = calendar, remarks
        self.inputs = {name: forms.as_operand(table[name]) for name in expression.columns}
        self.rows = Rows(expression, table, remarks)
        for name, series in self.inputs.items():
            series = forms.decoded(series) if name in table.coded_text else series
            self.inputs[name] = series.set_axis(self.rows.index)
        # Lambdas and comprehensions find the columns, lag and diff here.
        self.scope = {"lag": self._earlier, "diff": self._diff, **expression.scope}
        self.scope |= {alias: self.inputs[name] for name, alias in expression.columns.items()}
        self.offsets: tuple[int, ...] = ()
        """The lag in each column, if the expression is a lag with several."""
        self._computed: dict[int, Any] = {}

    def _earlier(self, data: Any, offset: int = 1) -> Any:
        parts = forms.split_columns(self.rows.aligned(data))
        return self._joined([self.calendar.earlier(part, offset) for part in parts])

    def _diff(self, data: Any, offset: int = 1) -> Any:
        return self._apply(_DIFFERENCE, "arithmetic", [data, self._earlier(data, offset)])

    def _call(self, step: Step, operands: list[Any], **functions: Any) -> Any:
        named = {f"_{i}_": operand for i, operand in enumerate(operands)}
        return forms.unwrapped(eval(_compiled(step.source), self.scope | named | functions))

    def _value(self, operand: Step | str, back: int = 0) -> Any:
        """As it was `back` periods earlier."""
        if isinstance(operand, Step) and back and _moves_with_its_operands(operand):
            return self._run(operand, back)
        if isinstance(operand, Step) and id(operand) not in self._computed:
            self._computed[id(operand)] = self._run(operand, 0)
        value = self._computed[id(operand)] if isinstance(operand, Step) else self.inputs[operand]
        has_rows = shape(value)[:1] == (self.table.rows,) or is_indexed(value)
        return self._earlier(value, back) if back and has_rows else value

    def _operands(self, step: Step, rule: Rule, back: int) -> list[Any]:
        for name in (o for o in step.operands if isinstance(o, str) and step.kind == "arithmetic"):
            self._check_exact(name)
        operands = [self._value(operand, back) for operand in step.operands]
        several = sum(bool(shape(operand)) for operand in operands) > 1
        if rule in _BY_ROW and several:
            return [self.rows.aligned(operand) for operand in operands]
        # A function may drop the index. A method's Series may be a table to look up, which pandas
        # tells by itself.
        if step.kind == "function" and (several or rule in ("complete", "choice", "other")):
            return [self.rows.aligned(o) if is_vector(o, self.table.rows) else o for o in operands]
        return operands

    def _check_exact(self, name: str) -> None:
        column = self.table[name]
        is_whole = column.dtype.kind in "iuO" and kind(column) == "number"
        if is_whole and (np.abs(as_numbers(column, name)) > 2**53).any():
            raise InputError(
                f"'{name}' holds integers too long for {self.expression.code} to be checked "
                "against overflow. Add the result to the data as a column."
            )

    def _run(self, step: Step, back: int) -> Any:
        if step.kind == "value":
            return self._call(step, [])
        if step.follows_time:
            return self._in_time(step, back)
        rule = rule_of(step)
        operands = self._operands(step, rule, back)
        widths = [o.shape[1] for o in operands if len(shape(o)) == 2]
        if rule in _BY_ROW and widths and step.name != "matmul":
            parts = [forms.split_columns(operand) for operand in operands]
            columns = ([part[j % len(part)] for part in parts] for j in range(max(widths)))
            return self._joined([self._apply(step, rule, column) for column in columns])
        return self._apply(step, rule, operands)

    def _joined(self, columns: list[Any]) -> Any:
        import pandas as pd

        arrays = {j: pd.Series(column).array for j, column in enumerate(columns)}
        if len(arrays) == 1:
            return pd.Series(arrays[0], self.rows.index)
        return pd.DataFrame(arrays, self.rows.index)

    def _in_time(self, step: Step, back: int) -> Any:
        """An inner lag adds to the outer one, so the period between them needs no row."""
        given = [self._value(operand) for operand in step.operands]
        lag: Lag = self._call(step, given, lag=read_lag, diff=read_lag)
        if not shape(lag.data):
            raise InputError("lag() and diff() take a column, with a value for each row.")
        data = next(o for o, value in zip(step.operands, given, strict=True) if value is lag.data)
        self.calendar.used, columns = True, []
        for offset in lag.offsets:
            earlier = forms.split_columns(self.rows.aligned(self._value(data, back + offset)))
            if step.name == "diff":
                now = forms.split_columns(self.rows.aligned(self._value(data, back)))
                pairs = zip(now, earlier, strict=True)
                earlier = [self._apply(_DIFFERENCE, "arithmetic", list(pair)) for pair in pairs]
            columns += earlier
        if step is self.expression.last_step and len(columns) == len(lag.offsets) > 1:
            self.offsets = lag.offsets
        return self._joined(columns)

    def _apply(self, step: Step, rule: Rule, given: list[Any]) -> Any:
        """One step, on operands that are already matched to the rows."""
        import pandas as pd

        rule = "logic" if self._means_or(step, given) else rule
        is_inverted = step.kind == "logic" and step.name in ("bitwise_xor", "invert")
        if is_inverted and any(type_code(operand) in ("i", "u", "f") for operand in given):
            raise InputError(
                f"In {self.expression.code}, ^ and ~ are for booleans, not numbers. Write ** for a "
                "power, and (a == 0) to negate a 0/1 column."
            )
        operands, rows = prepared(step, rule, given), self.table.rows or 0
        unknown, missing = np.zeros(rows, bool), np.zeros(rows, bool)
        for operand in (o for o in operands if is_vector(o, rows)):
            gaps = unknown if type_code(operand) == "b" else missing
            gaps |= np.asarray(pd.isna(operand))
        if rule == "choice":
            value = self._either_way(step, operands)
        elif rule == "complete":
            value = self._on_rows(step, operands, ~(unknown | missing))
        elif rule == "other":
            value = self._unknown_code(step, operands, unknown | missing)
        else:
            value = self._call(step, operands)
        is_chosen = rule == "choice" and unknown.any()
        if has_owner(step, rule):
            value = narrowed(value, given[0])
        elif is_vector(value, rows) and not (step.decides_missing or is_chosen):
            value = self._keep_missing(value, unknown, missing)
        if rule in ("other", "pandas") and not self._has_other_index(operands):
            value = self.rows.numbered(value, rule == "other")
        return forms.at_full_width(value)

    def _has_other_index(self, operands: list[Any]) -> bool:
        return any(is_indexed(o) and not o.index.equals(self.rows.index) for o in operands)

    def _means_or(self, step: Step, operands: list[Any]) -> bool:
        compared = all(isinstance(o, Step) and o.kind == "comparison" for o in step.operands)
        is_sum = (step.kind, step.name) == ("arithmetic", "add")
        if not (compared and is_sum and all(type_code(o) == "b" for o in operands)):
            return False
        if (operands[0] & operands[1]).any():
            self.remarks.warn(
                f"In {self.expression.code}, + between two comparisons means or, as in pandas. To "
                "count them, write 1 * (a > 0) + (b > 0)."
            )
        return True

    @staticmethod
    def _keep_missing(value: Any, unknown: Any, missing: Any) -> Any:
        """Some types answer for a missing value as if it were known."""
        code, gaps = type_code(value), unknown | missing
        if not gaps.any():
            return value
        if code in ("b", "i") and not forms.is_masked(value):
            return forms.with_missing(value, gaps)
        if code == "b" and missing.any():
            return forms.with_missing(value, missing)
        if code in ("O", "U") and not forms.is_categorical(value):
            return forms.with_missing(value, forms.spelled_missing(value, gaps))
        return value

    def _either_way(self, step: Step, operands: list[Any]) -> Any:
        """A choice is known where it is the same whether its unknown conditions hold or not."""
        import pandas as pd

        def assuming(guess: bool) -> Any:
            settled = [
                o.fillna(guess).astype(bool) if i in unsure else o for i, o in enumerate(operands)
            ]
            return self._call(step, settled)

        first = int(step.kind == "method")
        flags = [i for i, o in enumerate(operands) if i >= first and type_code(o) == "b"]
        unsure = [i for i in flags if forms.is_masked(operands[i])]
        no = assuming(False)
        if not any(operands[i].isna().any() for i in unsure):
            return no
        yes = assuming(True)
        differ = ~(pd.isna(no) & pd.isna(yes)) & (pd.Series(no).array != pd.Series(yes).array)
        return forms.with_missing(no, pd.array(differ, "boolean").to_numpy(bool, na_value=True))

    def _on_rows(self, step: Step, operands: list[Any], kept: Any) -> Any:
        if kept.all():
            value = self._call(step, [forms.without_mask(operand) for operand in operands])
            return value if self._has_other_index(operands) else self.rows.numbered(value, False)
        part = [forms.without_mask(o[kept]) if is_vector(o, len(kept)) else o for o in operands]
        return self.rows.spread(self._call(step, part), kept)

    def _unknown_code(self, step: Step, operands: list[Any], gaps: Any) -> Any:
        """It may fill or shift missing values, so it sees every row.

        Only its outcome can show that a missing value or a type broke it. It then gets the complete
        rows as plain numbers or text, and that result stands. So it is with integers that wrapped.
        """
        import pandas as pd

        can_break = gaps.any() or any(
            forms.is_categorical(o) or type_code(o) == "b" for o in operands
        )
        try:
            value = self._call(step, operands)
        except (TypeError, ValueError, IndexError, AttributeError):
            if not can_break:
                raise
            value = None
        if can_break and np.all(pd.isna(value)):
            return self._on_rows(step, [forms.counted(forms.decoded(o)) for o in operands], ~gaps)
        is_long = type_code(value) == "i" and (np.abs(forms.as_floats(value)) > 2**60).any()
        if is_long and any(type_code(operand) == "i" for operand in operands):
            return self._call(step, [forms.as_floats(operand) for operand in operands])
        return value

    def _result(self) -> Any:
        code = self.expression.code
        try:
            with np.errstate(all="ignore"):
                return self.rows.aligned(self._value(self.expression.last_step))
        except (InputError, MemoryError):
            raise
        except NameError as error:
            hint = self.table.hint(error.name)
            raise InputError(f"'{error.name}' in {code} is not a column.{hint}") from None
        except (Exception, SystemExit) as error:
            text = [name for name in self.inputs if kind(self.table[name]) == "label"]
            hint = f" '{text[0]}' holds text or labels." if text else ""
            parts = re.fullmatch(r"(\w+)\[+(\w+).*\]", code)
            if parts and {*parts.groups()} <= {*self.inputs}:
                hint = f" Slopes go among the effects, as in y ~ 1 | {code} | x ~ z."
            raise InputError(f"Cannot evaluate {code}: {error!r}.{hint}") from error

    def columns(self) -> list[Column]:
        """One column, or several from a transform such as poly."""
        import pandas as pd

        value, code, rows = self._result(), self.expression.code, self.table.rows
        if isinstance(value, (int, float, np.number)) and rows is not None:
            value = np.full(rows, value)
        columns = [as_column(part, code) for part in forms.split_columns(value)]
        if not columns:
            raise InputError(f"{code} gives no column. Check the expression.")
        if any(rows not in (None, len(column)) for column in columns):
            raise InputError(f"{code} must give one value for each row of the data.")
        for name in sorted(self.expression.unlagged):
            gaps = self.inputs[name].isna().to_numpy()
            if gaps.any():
                self.remarks.filled[code, name] = int((gaps & pd.notna(columns[0])).sum())
        return columns
