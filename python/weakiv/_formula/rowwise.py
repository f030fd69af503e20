"""Whether an expression gives each row the same value, whatever other rows there are."""

import ast
from typing import Any

import numpy as np

from .expressions import Expression, resolve, transforms

_DATE_PARTS = {"year", "quarter", "month", "day", "hour", "day_of_week", "dayofweek", "date"}
_METHODS = {
    *("fillna", "isna", "notna", "isnull", "notnull", "clip", "round", "abs", "between"),
    *("where", "mask", "combine_first", "add", "sub", "mul", "div", "pow", "astype"),
    *("eq", "ne", "lt", "le", "gt", "ge"),
}
_LOOKUPS = {"isin", "map", "replace"}
_TEXT_METHODS = {
    *("lower", "upper", "casefold", "strip", "lstrip", "rstrip", "normalize", "len", "slice"),
    *("contains", "startswith", "endswith", "replace", "zfill"),
}
# These options look at neighbouring rows.
_ACROSS_ROWS = {"method", "limit"}


def _is_literal(node: ast.AST) -> bool:
    return not any(isinstance(part, (ast.Name, ast.Lambda)) for part in ast.walk(node))


def is_rowwise(expression: Expression) -> bool:
    """False where that is not certain."""
    scope = expression.scope
    functions = [transforms()[name] for name in ("I", "exp10")]
    functions += [abs, np.clip, np.round, np.nan_to_num]

    def is_table(node: ast.AST) -> bool:
        """Values to look up, such as the list in isin."""
        return _is_literal(node) or isinstance(resolve(node, scope), (dict, list, tuple, set))

    def calls_by_row(function: ast.expr, arguments: list[ast.expr]) -> bool:
        called: Any = resolve(function, scope)
        match function:
            case ast.Attribute(ast.Attribute(owner, "str"), method) if holds(owner):
                return method in _TEXT_METHODS and all(map(holds, arguments))
            case ast.Attribute(owner, method) if holds(owner):
                if method in _LOOKUPS:
                    return all(map(is_table, arguments))
                return method in _METHODS and all(map(holds, arguments))
        if isinstance(called, np.ufunc):
            return called.signature is None and all(map(holds, arguments))
        known = any(called is f for f in functions) or (called is np.where and len(arguments) == 3)
        return known and all(map(holds, arguments))

    def holds(node: ast.AST) -> bool:
        match node:
            case ast.Constant(value):
                return value != "category"
            case ast.Attribute(ast.Attribute(owner, "dt"), part):
                return part in _DATE_PARTS and holds(owner)
            case ast.Name() | ast.Attribute():
                value = resolve(node, scope)
                is_type = any(value is kind for kind in (int, float, bool, str))
                is_column = ast.unparse(node) in expression.columns.values()
                return is_column or is_type or np.isscalar(value)
            case ast.BinOp(left, op, right) if not isinstance(op, ast.MatMult):
                return holds(left) and holds(right)
            case ast.UnaryOp(_, operand):
                return holds(operand)
            case ast.Compare(left, [op], [right]) if not isinstance(op, (ast.In, ast.NotIn)):
                return holds(left) and holds(right)
            case ast.Call(function, arguments, keywords):
                values = [*arguments, *(keyword.value for keyword in keywords)]
                across = any(keyword.arg in _ACROSS_ROWS for keyword in keywords)
                return not across and calls_by_row(function, values)
        return False

    return holds(expression.tree)
