"""The Python expressions in a formula: what their names mean, and the steps that compute them."""

import ast
import builtins
import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from types import ModuleType
from typing import Any, Literal, NamedTuple

import numpy as np

from .._core import InputError
from .parser import python_tree

Kind = Literal["arithmetic", "logic", "comparison", "function", "method", "value"]
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_VALUES = (ast.Name, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Attribute, ast.Subscript)
_LOGIC = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert, ast.Not)
# By the names of NumPy's functions that do the same.
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Pow: "power",
    ast.MatMult: "matmul",
    ast.BitXor: "bitwise_xor",
    ast.Invert: "invert",
}
_TESTS_OF_MISSING = {"isna", "notna", "isnull", "notnull", "isnan", "isnat", "isfinite"}


def _exp10(exponent: Any) -> Any:
    return np.power(10.0, exponent)


@cache
def transforms() -> dict[str, Any]:
    """formulaic's, but for its lag, which ignores periods, and its exp10, which gives x**10."""
    from formulaic.transforms import TRANSFORMS

    return {name: f for name, f in TRANSFORMS.items() if name != "lag"} | {"exp10": _exp10}


class Step(NamedTuple):
    """One operator or call. `source` names its operands _0_, _1_ and so on."""

    source: str
    operands: "tuple[Step | str, ...]"
    """Earlier steps, or the names of columns. A method's owner comes first."""
    kind: Kind
    """A "value" has no column in it, and is plain Python."""
    name: str = ""
    """Of the function, method or operator."""
    function: Any = None
    """What a "function" calls, if it is named directly. It is None for lag and diff."""
    decides_missing: bool = False
    """Whether it asks if a value is missing, or is told what to give if so."""

    @property
    def follows_time(self) -> bool:
        return self.function is None and self.source.startswith(("lag(", "diff("))


def resolve(node: ast.AST, scope: Mapping[str, Any]) -> Any:
    """What a plain or dotted name stands for, or None."""
    if isinstance(node, ast.Attribute):
        return getattr(resolve(node.value, scope), node.attr, None)
    return scope.get(node.id, vars(builtins).get(node.id)) if isinstance(node, ast.Name) else None


def _callers(name: str, context: Mapping[str, Any]) -> bool:
    """Whether `name` is the caller's. A variable must not hide a transform, but a function may."""
    from formulaic.transforms import TRANSFORMS

    if name not in context or (name == "lag" and context[name] is TRANSFORMS["lag"]):
        return False
    return callable(context[name]) or not (name in TRANSFORMS or name == "diff")


class _NameColumns(ast.NodeTransformer):
    """Gives each column a private name. Any name is a column first, unless it is being called."""

    def __init__(
        self, names: Collection[Any], aliases: dict[str, str], context: Mapping[str, Any]
    ) -> None:
        self.names, self.aliases, self.context = names, aliases, context
        self.columns: dict[str, str] = {}
        self.local: set[str] = set()

    def _column(self, name: str) -> ast.Name:
        return ast.Name(self.columns.setdefault(name, f"_column{len(self.columns)}_"), ast.Load())

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, _SCOPES):
            return super().visit(node)
        outer, inside = self.local, list(ast.walk(node))
        # What a comprehension first runs over lies outside it.
        loops = getattr(node, "generators", [])[:1]
        sources = [self.visit(loop.iter) for loop in loops]
        for loop in loops:
            loop.iter = ast.Constant(None)
        self.local = outer | {n.arg for n in inside if isinstance(n, ast.arg)}
        self.local |= {
            n.id for n in inside if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        self.generic_visit(node)
        self.local = outer
        for loop, source in zip(loops, sources, strict=True):
            loop.iter = source
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.aliases or (node.id in self.names and node.id not in self.local):
            return self._column(self.aliases.get(node.id, node.id))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.names and dotted.partition(".")[0] not in self.local:
            return self._column(dotted)
        return self.generic_visit(node)

    def _is_function(self, node: ast.expr) -> bool:
        """Whether what is called is a plain function or a module's, and not a column's method."""
        import pandas as pd

        root, *path = ast.unparse(node).split(".")
        if not all(part.isidentifier() for part in (root, *path)):
            return False
        if not path or root == "np":
            return True
        return isinstance(self.context.get(root), ModuleType) and not hasattr(pd.Series, path[0])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if ast.unparse(function) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        if not self._is_function(function):
            self.generic_visit(function)
        node.func = ast.Constant(None)
        self.generic_visit(node)
        node.func = function
        return node


class _Cutter(ast.NodeTransformer):
    """Takes the operands out of one step. `columns` gives the column of each private name."""

    def __init__(self, columns: dict[str, str], scope: Mapping[str, Any]) -> None:
        self.columns, self.scope = columns, scope
        self.operands: list[Step | str] = []

    def _is_named(self, called: ast.expr) -> bool:
        """Whether it is a plain function or a module's, and not a method."""
        if isinstance(called, ast.Attribute):
            return isinstance(resolve(called.value, self.scope), ModuleType)
        return isinstance(called, ast.Name)

    def _is_plain(self, node: ast.AST) -> bool:
        """Whether it is a call or a name that needs neither a column nor the periods."""
        names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
        is_operator = isinstance(node, (ast.BinOp, ast.UnaryOp, ast.Compare))
        is_function = isinstance(node, ast.Call) and self._is_named(node.func)
        return not (is_operator or is_function or names & {*self.columns, "lag", "diff"})

    def _take(self, node: ast.expr) -> ast.Name:
        column = self.columns.get(node.id) if isinstance(node, ast.Name) else None
        self.operands.append(column or _Cutter(self.columns, self.scope).step(node))
        return ast.Name(f"_{len(self.operands) - 1}_", ast.Load())

    def _chain(self, node: ast.expr) -> ast.expr:
        """An accessor or method, such as s.str.len, stays in the step that uses it."""
        if isinstance(node, ast.Attribute):
            node.value = self._chain(node.value)
            return node
        return self._take(node)

    def visit(self, node: Any) -> Any:
        if isinstance(node, (*_SCOPES, ast.JoinedStr)):
            return node
        is_operand = isinstance(node, (*_VALUES, ast.Constant))
        return self._take(node) if is_operand else self.generic_visit(node)

    def step(self, node: ast.expr) -> Step:
        kind: Kind = "method"
        name, function = "", None
        match node:
            case _ if self._is_plain(node):
                return Step(ast.unparse(node), (), "value")
            case ast.BinOp(left, op, right):
                kind = "logic" if isinstance(op, _LOGIC) else "arithmetic"
                name = _OPERATORS.get(type(op), "")
                node.left, node.right = self._take(left), self._take(right)
            case ast.UnaryOp(op, operand):
                kind = "logic" if isinstance(op, _LOGIC) else "arithmetic"
                name, node.operand = _OPERATORS.get(type(op), ""), self._take(operand)
            case ast.Compare(left, _, others):
                kind, node.left = "comparison", self._take(left)
                node.comparators = [self._take(other) for other in others]
            case ast.Call(called, arguments, keywords):
                name = getattr(called, "id", getattr(called, "attr", ""))
                if self._is_named(called):
                    kind, function = "function", resolve(called, self.scope)
                else:
                    node.func = self._chain(called)
                node.args = [self.visit(argument) for argument in arguments]
                node.keywords = [self.visit(keyword) for keyword in keywords]
            case ast.Subscript(owner, index):
                name = getattr(owner, "attr", "__getitem__")
                node.value, node.slice = self._chain(owner), self.visit(index)
            case ast.Attribute(_, name):
                node = self._chain(node)
            case ast.Name(alias) if alias in self.columns:
                name, node = "copy", self._take(node)
            case _ if not isinstance(node, _SCOPES):
                self.generic_visit(node)
        words = {getattr(n, "id", getattr(n, "attr", "")) for n in ast.walk(node)}
        given = (o.source for o in self.operands if isinstance(o, Step) and o.kind == "value")
        words |= {source.rpartition(".")[2] for source in given}
        told = any(str(k.arg).startswith("na") for k in getattr(node, "keywords", ()))
        decides = told or bool(words & _TESTS_OF_MISSING)
        return Step(ast.unparse(node), tuple(self.operands), kind, name, function, decides)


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
        tree, aliases = python_tree(code)
        naming = _NameColumns(names, aliases, context)
        try:
            self.code, self.tree, self.columns = code, naming.visit(tree), naming.columns
            used = {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}
            self.variables = {name: context[name] for name in used if _callers(name, context)}
            by_alias = {alias: name for name, alias in self.columns.items()}
            source = ast.unparse(self.tree)
            self.last_step = _Cutter(by_alias, self.scope).step(python_tree(source)[0])
        except RecursionError:
            raise InputError(
                f"{code[:40]}... is too long to compute. Add it to the data as a column."
            ) from None
        self.unlagged = {by_alias[alias] for alias in _unlagged(self.tree) if alias in by_alias}
        self.reads_index = bool(re.search(r"\b(index|level)\b", source))

    @property
    def scope(self) -> dict[str, Any]:
        """What each name that is no column stands for."""
        return transforms() | self.variables
