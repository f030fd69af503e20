"""The Python expressions in a formula, cut into steps that can each be run and checked alone."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from .._core import InputError
from .parser import python_tree

Kind = Literal["arithmetic", "logic", "comparison", "function", "method"]
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_VALUES = (ast.Name, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Attribute, ast.Subscript)
_LOGIC = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert, ast.Not)
_TESTS_OF_MISSING = {"isna", "notna", "isnull", "notnull", "isnan", "isnat", "isfinite"}


class Step(NamedTuple):
    """One operator or call. `source` names its operands _0_, _1_ and so on."""

    source: str
    operands: "tuple[Step | str, ...]"
    """Earlier steps, or the names of columns."""
    kind: Kind
    decides_missing: bool
    """Whether it asks if a value is missing, or is told what to give if so."""


class _NameColumns(ast.NodeTransformer):
    """Gives each column a private name, so that a column and a function may share theirs."""

    def __init__(self, names: Collection[Any], aliases: dict[str, str]) -> None:
        self.names, self.aliases = names, aliases
        self.columns: dict[str, str] = {}
        self.local: set[str] = set()

    def _column(self, name: str) -> ast.Name:
        return ast.Name(self.columns.setdefault(name, f"_column{len(self.columns)}_"), ast.Load())

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, _SCOPES):
            return super().visit(node)
        outer, inside = self.local, list(ast.walk(node))
        self.local = outer | {n.arg for n in inside if isinstance(n, ast.arg)}
        self.local |= {
            n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        self.generic_visit(node)
        self.local = outer
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.aliases or (node.id in self.names and node.id not in self.local):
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


class _Cutter(ast.NodeTransformer):
    """Takes the operands out of one step. `columns` gives the column of each private name."""

    def __init__(self, columns: dict[str, str]) -> None:
        self.columns = columns
        self.operands: list[Step | str] = []

    def _has_column(self, node: ast.AST) -> bool:
        return any(isinstance(n, ast.Name) and n.id in self.columns for n in ast.walk(node))

    def _take(self, node: ast.expr) -> ast.Name:
        column = self.columns.get(node.id) if isinstance(node, ast.Name) else None
        self.operands.append(_Cutter(self.columns).step(node) if column is None else column)
        return ast.Name(f"_{len(self.operands) - 1}_", ast.Load())

    def _chain(self, node: ast.expr) -> ast.expr:
        """An accessor or method, such as s.str.len, stays in the step that uses it."""
        if isinstance(node, ast.Attribute):
            node.value = self._chain(node.value)
            return node
        return self.visit(node)

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _SCOPES) or not self._has_column(node):
            return node
        return self._take(node) if isinstance(node, _VALUES) else self.generic_visit(node)

    def step(self, node: ast.expr) -> Step:
        kind: Kind = "method"
        match node:
            case ast.BinOp(left, op, right):
                kind = "logic" if isinstance(op, _LOGIC) else "arithmetic"
                node.left, node.right = self._take(left), self._take(right)
            case ast.UnaryOp(op, operand):
                kind = "logic" if isinstance(op, _LOGIC) else "arithmetic"
                node.operand = self._take(operand)
            case ast.Compare(left, _, others):
                kind, node.left = "comparison", self._take(left)
                node.comparators = [self._take(other) for other in others]
            case ast.Call(function, arguments, keywords):
                kind = "method" if self._has_column(function) else "function"
                node.func = self._chain(function)
                if kind == "function":
                    # The caller's own Series must be matched by index too.
                    arguments = [self._take(n) if isinstance(n, _VALUES) else n for n in arguments]
                node.args, node.keywords = (
                    [self.visit(n) for n in part] for part in (arguments, keywords)
                )
            case ast.Subscript(owner, index):
                node.value, node.slice = self._chain(owner), self.visit(index)
            case ast.Attribute() | ast.Name():
                node = self._chain(node)
            case _ if not isinstance(node, _SCOPES):
                self.generic_visit(node)
        words = {getattr(n, "id", getattr(n, "attr", "")) for n in ast.walk(node)}
        told = any(str(k.arg).startswith("na") for k in getattr(node, "keywords", ()))
        return Step(
            ast.unparse(node), tuple(self.operands), kind, told or bool(words & _TESTS_OF_MISSING)
        )


def _unlagged(node: ast.AST) -> Iterator[str]:
    """The names that enter in their own period."""
    called = getattr(node, "func", None)
    if getattr(called, "id", "") == "lag" or getattr(called, "attr", "") == "shift":
        return
    if isinstance(node, ast.Name):
        yield node.id
    for child in ast.iter_child_nodes(node):
        yield from _unlagged(child)


class Expression:
    """An expression, with the columns and the caller's variables that it uses."""

    def __init__(self, code: str, names: Collection[Any], context: Mapping[str, Any]) -> None:
        from formulaic.transforms import TRANSFORMS

        tree, aliases = python_tree(code)
        naming = _NameColumns(names, aliases)
        try:
            self.code, self.tree, self.columns = code, naming.visit(tree), naming.columns
            by_alias = {alias: name for name, alias in self.columns.items()}
            self.last_step = _Cutter(by_alias).step(python_tree(ast.unparse(self.tree))[0])
        except RecursionError:
            raise InputError(
                f"{code[:40]}... is too long to compute. Add it to the data as a column."
            ) from None
        self.unlagged = {by_alias[alias] for alias in _unlagged(self.tree) if alias in by_alias}
        self.reads_index = bool(re.search(r"\b(index|level)\b", ast.unparse(self.tree)))
        self.variables: dict[str, Any] = {}
        for name in {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}:
            # A variable named C or I must not hide the transform, but a function may.
            is_transform = name in TRANSFORMS or name == "diff"
            if name in context and (not is_transform or callable(context[name])):
                self.variables[name] = context[name]
        if self.variables.get("lag") is TRANSFORMS["lag"]:
            del self.variables["lag"]
