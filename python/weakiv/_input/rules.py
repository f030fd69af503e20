"""How a step is run. That follows from what it calls, and is settled before it runs."""

import math
from typing import Any, Literal

import numpy as np

from .._formula.expressions import Step, transforms
from .operands import (
    as_floats,
    as_operand,
    at_full_width,
    counted,
    decoded,
    is_categorical,
    is_masked,
    type_code,
)

Rule = Literal["arithmetic", "logic", "comparison", "choice", "fill", "complete", "pandas", "other"]

_ARITHMETIC = {"add", "sub", "subtract", "mul", "multiply", "div", "truediv", "pow"}
_CHOICES = {"where", "mask", "select", "choose", "case_when"}
_CHOOSING_FUNCTIONS = (
    np.where,
    np.select,
    np.choose,
    np.logical_and,
    np.logical_or,
    np.maximum,
    np.minimum,
)
_FILLS = {"fillna", "replace", "combine_first", "clip"}
_TAKES_FUNCTIONS = {
    "apply",
    "map",
    "transform",
    "pipe",
    "agg",
    "aggregate",
    "combine",
    "__getitem__",
}
_KEEPS_CATEGORIES = {
    *("I", "C", "lag", "shift", "ffill", "bfill", "astype", "groupby", "copy", "rename"),
    *("loc", "iloc", "__getitem__", "take", "reindex", "reset_index", "sort_index", "dropna"),
    *("sort_values", "values", "array", "pipe"),
}
_USES_ORDER = {"min", "max", "between", "clip", "rank", "argsort", "lt", "le", "gt", "ge"}


def rule_of(step: Step) -> Rule:
    """One of these.

    - "arithmetic", "logic", "comparison": one row at a time, as an operator or a NumPy ufunc.
    - "choice": picks among values by conditions, which may be unknown.
    - "fill": puts values into a column, perhaps of another type.
    - "complete": needs every value, so it is given the complete rows.
    - "pandas": knows about missing values, so it is given all rows.
    - "other": code of which we know nothing.
    """
    function, own = step.function, transforms()
    if step.kind in ("arithmetic", "logic", "comparison"):
        return step.kind
    if step.kind == "method":
        if step.name in _ARITHMETIC:
            return "arithmetic"
        if step.name in _CHOICES:
            return "choice"
        if step.name in _FILLS:
            return "fill"
        if step.name == "astype":
            return "complete"
        return "other" if step.name in _TAKES_FUNCTIONS or not step.name else "pandas"
    if any(function is f for f in _CHOOSING_FUNCTIONS):
        return "choice"
    if isinstance(function, np.ufunc):
        is_logic = function.__name__.startswith(("logical", "bitwise", "invert"))
        return "logic" if is_logic else "arithmetic"
    if any(function is f for f in (abs, pow, own["exp10"])):
        return "arithmetic"
    if function is np.clip:
        return "fill"
    if step.follows_time or function is own["I"] or function is own["C"]:
        return "pandas"
    return "complete" if any(function is f for f in own.values()) else "other"


def _keeps_categories(step: Step, rule: Rule, operand: Any, operands: list[Any]) -> bool:
    if ".cat." in step.source or step.name in _KEEPS_CATEGORIES:
        return True
    if operand.dtype.ordered and (rule == "comparison" or step.name in _USES_ORDER):
        # A number between two levels is compared with their values.
        numbers = [o for o in operands if isinstance(o, (int, float, np.number))]
        return all(number in operand.dtype.categories for number in numbers)
    return rule == "other" and step.kind == "function"


def _size(operand: Any) -> float:
    return float(np.nanmax(np.abs(np.asarray(as_floats(operand), float)), initial=0))


def _could_wrap(step: Step, operands: list[Any]) -> bool:
    """Whether a result could pass 64 bits, or is a negative power."""
    name = getattr(step.function, "__name__", step.name)
    whole = [o for o in operands if type_code(o) in ("i", "u") or isinstance(o, (int, np.integer))]
    if len(whole) < len(operands) or not any(map(type_code, whole)):
        return False
    if name in ("power", "pow") and len(whole) == 2:
        base, exponent = map(_size, whole)
        is_negative = (np.asarray(as_floats(whole[1])) < 0).any()
        return bool(is_negative) or exponent * math.log2(max(base, 1)) >= 63
    if name in ("multiply", "mul", "square"):
        return math.prod(map(_size, whole)) ** (2 if name == "square" else 1) >= 2**63
    if name in ("add", "sub", "subtract"):
        return sum(map(_size, whole)) >= 2**63
    if name in ("sum", "cumsum"):
        return _size(whole[0]) * np.size(whole[0]) >= 2**63
    return name in ("prod", "cumprod")


def _can_take_any_value(step: Step, owner: Any) -> Any:
    """pandas widens NumPy's types to hold a new value, but refuses to widen its own."""
    if not (type_code(owner) and is_masked(owner)) or type_code(owner) in ("m", "M"):
        return owner
    by_value = type_code(owner) in ("b", "i") and step.name != "replace" and _size(owner) <= 2**53
    return as_floats(owner) if by_value else owner.astype(object)


def has_owner(step: Step, rule: Rule) -> bool:
    """Whether the step puts values into its first operand."""
    return rule == "fill" or (rule == "choice" and step.kind == "method")


def prepared(step: Step, rule: Rule, operands: list[Any]) -> list[Any]:
    """The operands in the types that the step needs."""
    operands = [
        o if is_categorical(o) and _keeps_categories(step, rule, o, operands) else decoded(o)
        for o in operands
    ]
    # In single precision, 0.1 equals only the 0.1 of single precision.
    if rule != "comparison":
        operands = [at_full_width(operand) for operand in operands]
    if rule == "arithmetic" or (rule == "complete" and step.name not in ("astype", "hashed")):
        operands = [counted(operand) for operand in operands]
    if _could_wrap(step, operands):
        return [as_floats(operand) for operand in operands]
    if has_owner(step, rule):
        owner, *others = operands
        owner = _can_take_any_value(step, owner)
        # A choice's first argument is its condition.
        first = int(rule == "choice") if type_code(owner) == "f" else len(others)
        return [owner, *others[:first], *map(counted, others[first:])]
    return operands


def narrowed(value: Any, owner: Any) -> Any:
    """Undoes `_can_take_any_value`, where the values allow it."""
    import pandas as pd

    if not isinstance(value, pd.Series) or not type_code(owner):
        return value
    value = as_operand(value) if value.dtype == object else value
    if is_categorical(owner):
        if value.dropna().isin(owner.dtype.categories).all():
            return value.astype(owner.dtype)
        return value.astype("category")
    if type_code(value) == "f" and type_code(owner) in ("b", "i") and is_masked(owner):
        known = value.dropna()
        fits = known.isin([0, 1]) if type_code(owner) == "b" else known % 1 == 0
        return as_operand(value.astype(owner.dtype)) if fits.all() else value
    return value
