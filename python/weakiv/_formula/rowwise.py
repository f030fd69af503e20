"""Whether an expression gives each row the same value, whatever other rows there are."""

import ast
import builtins
from typing import Any

import numpy as np

from .expressions import Expression

_DATE_PARTS = {"year", "quarter", "month", "day", "hour", "day_of_week", "dayofweek", "date"}
_ROW_METHODS = {"fillna", "isna", "notna", "clip", "round", "abs", "between"}


def is_rowwise(expression: Expression) -> bool:
    """False where that is not certain."""
    from formulaic.transforms import TRANSFORMS

    scope = {**vars(builtins), **TRANSFORMS, **expression.variables}

    def lookup(node: ast.AST) -> Any:
        if isinstance(node, ast.Attribute):
            return getattr(lookup(node.value), node.attr, None)
        return scope.get(node.id) if isinstance(node, ast.Name) else None

    def holds(node: ast.AST) -> bool:
        match node:
            case ast.Constant():
                return True
            case ast.Attribute(ast.Attribute(owner, "dt"), part):
                return part in _DATE_PARTS and holds(owner)
            case ast.Name() | ast.Attribute():
                return ast.unparse(node) in expression.columns.values() or np.isscalar(lookup(node))
            case ast.BinOp(left, op, right) if not isinstance(op, ast.MatMult):
                return holds(left) and holds(right)
            case ast.UnaryOp(_, operand):
                return holds(operand)
            case ast.Compare(left, [op], [right]) if not isinstance(op, (ast.In, ast.NotIn)):
                return holds(left) and holds(right)
            case ast.Call(ast.Attribute(owner, "isin"), [ast.List(items) | ast.Tuple(items)], []):
                return holds(owner) and all(isinstance(i, ast.Constant) for i in items)
            case ast.Call(function, arguments, []) if all(map(holds, arguments)):
                if isinstance(function, ast.Attribute) and holds(function.value):
                    return function.attr in _ROW_METHODS
                called = lookup(function)
                if isinstance(called, np.ufunc):
                    return called.signature is None
                known = (TRANSFORMS["I"], abs, np.clip, np.round, np.nan_to_num)
                return any(called is f for f in known) or (
                    called is np.where and len(arguments) == 3
                )
        return False

    return holds(expression.tree)
