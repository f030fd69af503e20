"""Our spelling of what fixest, R, Stata and EViews write otherwise."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from .text import spelled

_NAME = r"[^\W\d]\w*"
_START = r"(?<![\w.`'\"])"
_OFFSETS = r"[-+]?\d+(?:\s*(?::|/|to)\s*[-+]?\d+)?"
_FUNCTIONS = {
    **dict.fromkeys(("factor", "as.factor", "as_factor", "as.character", "fe"), "C"),
    **{name: f"np.{name}" for name in ("sqrt", "log1p", "floor", "ceil", "sign", "sin", "cos")},
    "ln": "np.log",
    "asinh": "np.arcsinh",
    "ifelse": "np.where",
    "cond": "np.where",
    "pmin": "np.minimum",
    "pmax": "np.maximum",
    "ns": "cr",
}


def _spell_lag(column: str, offsets: str, sign: int = 1) -> str:
    """`offsets` is one number or the ends of a range. A `sign` of -1 makes them leads."""
    ends = [sign * int(end) for end in re.findall(r"[-+]?\d+", offsets)] or [sign]
    if len(ends) > 1:
        return f"lag({column}, range({min(ends)}, {max(ends) + 1}))"
    return f"lag({column})" if ends == [1] else f"lag({column}, {ends[0]})"


def _prefixed(prefix: str, column: str) -> str | None:
    """Stata's operators, such as i., c., L2. and LD."""
    if base := re.fullmatch(r"i?b(\d+)", prefix):
        return f"C({column}, contr.treatment({base[1]}))"
    if prefix in ("i", "ibn", "c"):
        return column if prefix == "c" else f"C({column})"
    operator = rf"([LFDS])(\d*|\({_OFFSETS}\))"
    if not re.fullmatch(f"(?:{operator})+", prefix.upper()):
        return None
    for letter, number in reversed(re.findall(rf"{operator}(?![\d(])", prefix.upper())):
        if letter in "LF":
            column = _spell_lag(column, number, 1 if letter == "L" else -1)
        elif letter == "S" and number.isdecimal():
            column = f"diff({column}, {number})"
        else:
            for _ in range(min(int(number), 9) if number.isdecimal() else 1):
                column = f"diff({column})"
    return column


def _called(name: str, inside: str, is_column: bool) -> str | None:
    if is_column and re.fullmatch(_OFFSETS, inside):
        return _spell_lag(name, inside, -1)
    first, *rest = (part.strip() for part in re.split(r",(?![^()]*\))", inside))
    if not re.search(_NAME, first):
        return None
    offsets = re.sub(r"^\w+\s*=\s*", "", rest[0]) if rest else "1"
    if name == "lag" and offsets.startswith("c("):
        return f"lag({first}, [{offsets[2:-1]}])"
    is_foreign_lag = name == "lag" and re.search(r":|\b[kn]\s*=", inside)
    if name.lower() in ("l", "f", "lead") or is_foreign_lag:
        sign = 1 if name.lower() in ("l", "lag") else -1
        if re.fullmatch(_OFFSETS, offsets):
            return _spell_lag(first, offsets, sign)
        return f"lag({first}, {offsets if sign > 0 else '-' + offsets})"
    if name.lower() in ("d", "dlog"):
        first = f"np.log({first})" if name.lower() == "dlog" else first
        return f"diff({first})" if offsets == "1" else f"diff({first}, {offsets})"
    if name in ("as.numeric", "as.integer"):
        return f"I(1 * ({inside}))"
    if name == "is.na":
        return f"{inside}.isna()"
    if name == "relevel":
        return f"C({first}, contr.treatment({offsets}))"
    if name == "interaction":
        return ":".join(f"C({part})" for part in (first, *rest))
    return f"{_FUNCTIONS[name]}({inside})" if name in _FUNCTIONS else None


def _translations(
    text: str, names: Collection[Any], context: Mapping[str, Any]
) -> Iterator[tuple[str, str | None]]:
    """What was typed, and our spelling if it has one."""
    square = rf"c\.({_NAME})#c\.\1(?![\w#])"
    for found in re.finditer(square, text):
        yield found[0], f"I({found[1]}**2)"
    text = re.sub(square, "", text)
    for found in re.finditer(rf"{_START}({_NAME}(?:\({_OFFSETS}\))?)\.({_NAME})(?![\w(])", text):
        prefix, column = found.groups()
        if column in names and found[0] not in names and not hasattr(context.get(prefix), column):
            yield found[0], _prefixed(prefix, column)
    for found in re.finditer(rf"{_START}({_NAME})\[_n\s*([-+])\s*(\d+)\]", text):
        yield found[0], _spell_lag(found[1], found[2] + found[3], -1)
    call = rf"{_START}(?=((?:[ai]s\.)?{_NAME})\(((?:[^()]|\([^()]*\))*)\))"
    for name, inside in re.findall(call, text):
        if not callable(context.get(name)):
            yield f"{name}({inside})", _called(name, inside.strip(), name in names)


def our_spelling(text: str, names: Collection[Any], context: Mapping[str, Any]) -> str | None:
    """A message for a formula that could not be read, if its spelling is the cause."""
    pairs = {typed: ours for typed, ours in _translations(text, names, context) if ours}
    if pairs:
        advice = ", and ".join(f"{ours} for {typed}" for typed, ours in pairs.items())
        signs = (
            " Interact with : for #, and * for ##."
            if "#" in re.sub("|".join(map(re.escape, pairs)), "", text)
            else ""
        )
        return f"The formula has another tool's spelling. Write {advice}.{signs}"
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "``", text)
    for name in sorted((name for name in names if isinstance(name, str)), key=len, reverse=True):
        # The formula language itself reads a dotted name, and arithmetic on other columns.
        words = re.findall(r"[\w.]+", name)
        readable = all(map(str.isidentifier, name.split("."))) or all(w in names for w in words)
        if readable or name.isdecimal() or name != name.strip():
            continue
        if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare):
            return f"The column '{name}' has spaces or signs in its name. Write {spelled(name)}."
    return None
