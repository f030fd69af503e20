"""Evaluating the Python expressions in a formula, with formulaic's transforms."""

import ast
import builtins
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core import InputError
from .._formula.parser import python_tree
from .._support.types import Column
from .._support.words import suggestion
from .columns import as_numbers, kind
from .table import Table, as_column, library

# An expression with one of these decides for itself what a missing input gives.
_HANDLES_MISSING = {
    *("fillna", "isna", "notna", "isnull", "notnull", "isnan", "isfinite", "nan_to_num"),
    *("lag", "shift", "ffill", "bfill", "interpolate"),
}
_DATE_PARTS = {"year", "quarter", "month", "day", "hour", "day_of_week", "dayofweek", "date"}
_ROW_METHODS = {"fillna", "isna", "notna", "clip", "round", "abs", "between"}


class _NameColumns(ast.NodeTransformer):
    """Gives each column a private name, so that a column and a function may share theirs."""

    def __init__(self, names: Sequence[Any], aliases: dict[str, str]) -> None:
        self.names, self.aliases = names, aliases
        self.columns: dict[str, str] = {}

    def _column(self, name: str) -> ast.Name:
        return ast.Name(self.columns.setdefault(name, f"_column{len(self.columns)}_"), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.aliases or node.id in self.names:
            return self._column(self.aliases.get(node.id, node.id))
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if ast.unparse(function) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        if isinstance(function, ast.Name) or ast.unparse(function).startswith("np."):
            node.func = ast.Constant(None)
            self.generic_visit(node)
            node.func = function
            return node
        return self.generic_visit(node)


class Expression:
    """An expression, with the columns and the caller's variables that it uses."""

    def __init__(self, code: str, names: Sequence[Any], context: Mapping[str, Any]) -> None:
        from formulaic.transforms import TRANSFORMS

        tree, aliases = python_tree(code)
        naming = _NameColumns(names, aliases)
        self.code, self.tree, self.columns = code, naming.visit(tree), naming.columns
        self.variables: dict[str, Any] = {}
        nodes = list(ast.walk(self.tree))
        for name in {node.id for node in nodes if isinstance(node, ast.Name)}:
            # A variable named C or I must not hide the transform, but a function may.
            if name in context and (name not in TRANSFORMS or callable(context[name])):
                value = context[name]
                self.variables[name] = (
                    np.asarray(value) if library(value) and np.ndim(value) == 1 else value
                )
        words = {getattr(node, "id", getattr(node, "attr", "")) for node in nodes}
        self.handles_missing = bool(words & _HANDLES_MISSING)

    def _run(self, inputs: dict[str, Any]) -> Any:
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        scope = {**TRANSFORMS, **self.variables, **inputs}
        with np.errstate(all="ignore"):
            value = stateful_eval(ast.unparse(self.tree), scope, None, None, None)
        return getattr(value, "__wrapped__", value)

    def _value(self, raw: dict[str, Column]) -> tuple[Any, Any]:
        """The value, and the rows that it is for."""
        import pandas as pd

        # Small integers would wrap around, and booleans would not add.
        inputs = {
            alias: pd.Series(as_numbers(c, alias), copy=False) if kind(c) == "number" else c
            for alias, c in raw.items()
        }
        complete = np.logical_and.reduce([column.notna().to_numpy() for column in inputs.values()])
        rows = slice(None) if self.handles_missing or complete.all() else complete
        chosen = {alias: column[rows].copy() for alias, column in inputs.items()}
        if not isinstance(rows, slice):
            chosen = {alias: column.reset_index(drop=True) for alias, column in chosen.items()}
        try:
            return self._run(chosen), rows
        except TypeError:
            # The operators & | ~ need their booleans back.
            flags = {
                alias: chosen[alias] != 0
                for alias, column in raw.items()
                if pd.api.types.infer_dtype(column, skipna=True) == "boolean"
            }
            return self._run(chosen | flags), rows

    def evaluate(self, table: Table) -> list[Column]:
        """One column, or several from a transform such as poly. Missing inputs stay missing."""
        import pandas as pd

        raw = {alias: table[name] for name, alias in self.columns.items()}
        for name in self.columns:
            column = table[name]
            exact = column.dtype.kind in "iuO" and kind(column) == "number"
            if exact and (np.abs(as_numbers(column, name)) > 2**53).any():
                raise InputError(
                    f"'{name}' holds integers too long for the floats that {self.code} is computed "
                    "in. Add the result to the data as a column."
                )
        try:
            value, rows = self._value(raw)
        except NameError as error:
            hint = suggestion(error.name, table.names) or " Check the spelling."
            raise InputError(f"'{error.name}' in {self.code} is not a column.{hint}") from None
        except (Exception, SystemExit) as error:
            text = [name for name in self.columns if kind(table[name]) == "label"]
            hint = f" '{text[0]}' holds text or labels, not numbers." if text else ""
            raise InputError(f"Cannot evaluate {self.code}: {error!r}.{hint}") from error

        if isinstance(value, (dict, pd.DataFrame)):
            parts = [value[key] for key in value if not str(key).startswith("__")]
        else:
            parts = list(value.T) if isinstance(value, np.ndarray) and value.ndim == 2 else [value]
        expected = table.rows if isinstance(rows, slice) else int(rows.sum())
        columns = []
        for part in parts:
            if isinstance(part, (int, float, np.number)) and expected is not None:
                part = np.full(expected, part)
            column = as_column(part, self.code)
            if expected not in (None, len(column)):
                raise InputError(f"{self.code} must give one value for each row of the data.")
            if not isinstance(rows, slice):
                spread = pd.Series(column).set_axis(np.flatnonzero(rows)).reindex(range(len(rows)))
                column = as_column(
                    spread.astype(float) if kind(column) == "number" else spread, self.code
                )
            columns.append(column)
        if not columns:
            raise InputError(f"{self.code} gives no column. Check the expression.")
        return columns

    def require_rowwise(self) -> None:
        """Refuses what could give other values when the rows come in batches."""
        if not self._is_rowwise(self.tree):
            raise InputError(
                f"{self.code} may need the whole column, so it cannot be computed batch by batch. "
                "On a stream, use arithmetic, comparisons and NumPy's elementwise functions, or "
                "add the column to the data first."
            )

    def _is_rowwise(self, node: ast.AST) -> bool:
        from formulaic.transforms import TRANSFORMS

        def lookup(node: ast.AST) -> Any:
            if isinstance(node, ast.Attribute):
                return getattr(lookup(node.value), node.attr, None)
            scope = {**vars(builtins), **TRANSFORMS, **self.variables}
            return scope.get(node.id) if isinstance(node, ast.Name) else None

        match node:
            case ast.Constant():
                return True
            case ast.Attribute(ast.Attribute(owner, "dt"), part):
                return part in _DATE_PARTS and self._is_rowwise(owner)
            case ast.Name() | ast.Attribute():
                return ast.unparse(node) in self.columns.values() or np.isscalar(lookup(node))
            case ast.BinOp(left, op, right) if not isinstance(op, ast.MatMult):
                return self._is_rowwise(left) and self._is_rowwise(right)
            case ast.UnaryOp(_, operand):
                return self._is_rowwise(operand)
            case ast.Compare(left, [op], [right]) if not isinstance(op, (ast.In, ast.NotIn)):
                return self._is_rowwise(left) and self._is_rowwise(right)
            case ast.Call(ast.Attribute(owner, "isin"), [ast.List(items) | ast.Tuple(items)], []):
                return self._is_rowwise(owner) and all(isinstance(i, ast.Constant) for i in items)
            case ast.Call(function, arguments, []) if all(map(self._is_rowwise, arguments)):
                if isinstance(function, ast.Attribute) and self._is_rowwise(function.value):
                    return function.attr in _ROW_METHODS
                called = lookup(function)
                if isinstance(called, np.ufunc):
                    return called.signature is None
                known = (TRANSFORMS["I"], abs, np.clip, np.round, np.nan_to_num)
                return any(called is f for f in known) or (
                    called is np.where and len(arguments) == 3
                )
        return False
