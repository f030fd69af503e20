"""Splitting an IV formula into its parts. The terms within a part are formulaic's."""

import ast
import re
from functools import lru_cache

from .._core import InputError
from .terms import Factor, Formula, Term

_SHAPES = "Write 'y ~ controls | effects | x ~ z' or 'y ~ controls + [x ~ z] | effects'."
_PLACEHOLDER = "[endogenous]"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_NAMED_CONTRAST = re.compile(r"(contr\.(?!custom)\w+|Treatment|Sum|Helmert|Poly|Diff)\b")


def _outline(text: str) -> str:
    """`text` with all that lies within quotes or brackets blanked."""
    shown, waiting = [], list[str]()
    escaped = False
    for char in text:
        nested = bool(waiting)
        if escaped:
            escaped = False
        elif waiting and char == waiting[-1]:
            waiting.pop()
        elif waiting and waiting[-1] in "'\"`":
            escaped = char == "\\" and waiting[-1] != "`"
        elif char in "([{'\"`":
            waiting.append(_CLOSERS.get(char, char))
        elif char in ")]}":
            raise InputError(f"{text!r} has an unmatched {char!r}. Check its brackets.")
        shown.append("_" if nested and waiting else char)
    if waiting:
        raise InputError(
            f"{text!r} lacks a closing {waiting[-1]!r}. Check its brackets and quotes."
        )
    return "".join(shown)


def _split(text: str, separators: str) -> list[str]:
    cuts = [i for i, char in enumerate(_outline(text)) if char in separators]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def python_tree(code: str) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree of an expression, and the column behind each name made for backticks."""
    aliases: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        name = f"_quoted{len(aliases)}_"
        aliases[name] = match[1]
        return name

    plain = re.sub(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]*)`""", alias, code)
    try:
        return ast.parse(plain.strip(), mode="eval").body, aliases
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{code!r} is not a Python expression: {error}.") from None


def _factors(code: str, base_is_free: bool) -> tuple[Factor, ...]:
    """The factors of an expression. C() and i() only mark a categorical: it always stays codes."""
    call, aliases = python_tree(code)
    if not (isinstance(call, ast.Call) and ast.unparse(call.func) in ("C", "i") and call.args):
        return (Factor(code, lookup=False),)

    def factor(node: ast.expr, categorical: bool) -> Factor:
        if isinstance(node, ast.Name):
            return Factor(aliases.get(node.id, node.id), True, categorical)
        text = re.sub(r"_quoted\d+_", lambda m: f"`{aliases.get(m[0], m[0])}`", ast.unparse(node))
        return Factor(text, False, categorical)

    first, *rest = call.args
    options = {keyword.arg: keyword.value for keyword in call.keywords}
    if ast.unparse(call.func) == "C":
        codings = [*rest, *options.values()]
        if all(_NAMED_CONTRAST.match(ast.unparse(coding)) for coding in codings):
            return (factor(first, True),)
    elif len(rest) == 1 and not options:
        return (factor(first, True), factor(rest[0], False))
    elif not rest and (not options or (set(options) == {"ref"} and base_is_free)):
        return (factor(first, True),)
    raise InputError(
        f"The options in {code!r} would leave out or merge levels, which is not supported. Recode "
        "the column first, and write C(column)."
    )


def _check_powers(text: str) -> None:
    outline = _outline(text)
    for power in re.finditer(r"\*\*|\^", outline):
        group = re.search(r"(?<![\w.`\])}])\(_*\)\s*$", outline[: power.start()])
        small = re.match(r"\s*[1-6](?![\w.]|\s*(\*\*|\^))", outline[power.end() :])
        if not (group and "+" in text[group.start() : group.end()] and small):
            raise InputError(
                f"In {text!r}, {power[0]} would cross terms and not take a power. Write I(a**2) "
                "for a square, and a:b for an interaction."
            )


def _terms(text: str, has_effects: bool = False) -> tuple[tuple[Term, ...], bool]:
    """The terms of one part, and whether it keeps the constant."""
    import formulaic

    if not text:
        raise InputError(f"A part of the formula is empty. {_SHAPES}")
    _check_powers(text)
    try:
        parsed = [list(term.factors) for term in formulaic.Formula(text, _ordering="none")]
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot read {text!r}: {reason} Put a name with spaces or signs in backticks."
        ) from None
    intercept = any([factor.expr for factor in term] == ["1"] for term in parsed)
    terms = []
    for term in parsed:
        factors: list[Factor] = []
        for factor in term:
            if factor.eval_method.value == "lookup":
                factors.append(Factor(factor.expr))
            elif factor.eval_method.value == "python":
                factors += _factors(factor.expr, (intercept or has_effects) and len(term) == 1)
            elif len(term) > 1:
                factors.append(Factor(factor.expr, lookup=False))
        if factors:
            terms.append(Term(":".join(factor.expr for factor in term), tuple(factors)))
    return tuple(terms), intercept


def _single(text: str, role: str) -> Term:
    terms, _ = _terms(text)
    if len(terms) != 1:
        raise InputError(
            f"{text!r} gives {len(terms)} {role}s, and these tests are for exactly one. Keep one."
        )
    return terms[0]


def label_terms(text: str) -> tuple[Term, ...]:
    """Effects or clusters: labels joined by +, and interacted by ^ or a colon."""
    terms = []
    for name in _split(text, "+"):
        if name in ("0", "1"):
            continue
        if re.search(r"[*\[/]", _outline(name)):
            raise InputError(
                f"Cannot absorb {name!r}. Join effects with + and interact them with ^. For "
                "varying slopes, put C(group):column among the controls."
            )
        parts = [_single(part, "label") for part in _split(name, "^:")]
        factors = tuple(f._replace(categorical=True) for part in parts for f in part.factors)
        terms.append(Term("^".join(part.name for part in parts), factors))
    return tuple(dict.fromkeys(terms))


def _parts(text: str) -> tuple[str, str, str, list[str]]:
    """The outcome, the controls, the first stage and the effects."""
    head, *rest = _split(text, "|")
    stages = [part for part in rest if "~" in _outline(part)]
    effects = [part for part in rest if part not in stages]
    for bracket in reversed(list(re.finditer(r"\[_*\]", _outline(head)))):
        inside = head[bracket.start() + 1 : bracket.end() - 1]
        if "~" in _outline(inside):
            stages.append(inside)
            head = f"{head[: bracket.start()]}`{_PLACEHOLDER}`{head[bracket.end() :]}"
    if len(stages) > 1:
        raise InputError(
            f"{text!r} has {len(stages)} first stages, and these tests are for exactly one "
            "endogenous regressor. Keep one."
        )
    sides = _split(head, "~")
    if len(sides) != 2 or not stages or len(_split(stages[0], "~")) != 2 or len(effects) > 1:
        raise InputError(f"{text!r} is not an IV formula. {_SHAPES}")
    return sides[0], sides[1], stages[0], effects


def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise InputError(f"The formula comes first, as a string. {_SHAPES}")
    return _parse(text)


@lru_cache(maxsize=128)
def _parse(text: str) -> Formula:
    left, right, stage, effect_parts = _parts(text)
    regressor, excluded = _split(stage, "~")
    outcome, treatment = _single(left, "outcome"), _single(regressor, "endogenous regressor")
    effects = tuple(term for part in effect_parts for term in label_terms(part))
    controls, intercept = _terms(right, bool(effects))
    controls = tuple(term for term in controls if term.name != _PLACEHOLDER)
    if any(Factor(_PLACEHOLDER) in term.factors for term in controls):
        raise InputError(f"In {text!r}, the bracket must be a term of its own. {_SHAPES}")
    constant = intercept or bool(effects)
    instruments, _ = _terms(("" if constant or not excluded else "0 + ") + excluded)
    written = [name.strip("`") for name in _split(excluded, "+")]
    if not instruments:
        raise InputError(f"{stage!r} names no instrument. {_SHAPES}")
    if "1" in written and not constant:
        raise InputError("To use the constant as an instrument, add a column of ones and name it.")

    roles: dict[tuple[Factor, ...], str] = {}
    for role, terms in {
        "the outcome": [outcome],
        "the endogenous regressor": [treatment],
        "a control": controls,
        "an instrument": instruments,
    }.items():
        for term in terms:
            earlier = roles.setdefault(term.factors, role)
            # A control that returns in the expansion of a * b is simply collinear.
            if earlier != role and (earlier != "a control" or term.name in written):
                raise InputError(
                    f"'{term.name}' is both {earlier} and {role}. Name each variable once: "
                    "controls serve as their own instruments."
                )
    return Formula(outcome, treatment, controls, effects, instruments, intercept)
