"""Splitting an IV formula into its parts. The terms within a part are formulaic's."""

import ast
import itertools
import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from .._core import InputError
from .algebra import CONSTANT, expand
from .slips import slips
from .stepwise import steps
from .terms import Factor, Formula, Reference, Term, column_term
from .text import masked, split

_SHAPES = "Write 'y ~ controls | effects | x ~ z' or 'y ~ controls + [x ~ z] | effects'."
_NAMED_CONTRAST = re.compile(r"(contr\.(?!custom)\w+|Treatment|Sum|Helmert|Poly|Diff)\b")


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


def _base(codings: list[ast.expr]) -> str | None:
    """The level that a treatment contrast names."""
    for coding in codings:
        if isinstance(coding, ast.Call) and "treatment" in ast.unparse(coding.func).lower():
            for level in (*coding.args, *(keyword.value for keyword in coding.keywords)):
                return ast.unparse(level)
    return None


def _factors(code: str, base_is_free: bool) -> tuple[Factor, ...]:
    """The factors of an expression. C() and i() only mark a categorical: it always stays codes."""
    call, aliases = python_tree(code)
    called = ast.unparse(call.func) if isinstance(call, ast.Call) else ""
    if not (isinstance(call, ast.Call) and called in ("C", "i") and call.args):
        return (Factor(code, lookup=False, categorical=called == "hashed"),)

    def factor(node: ast.expr, categorical: bool) -> Factor:
        if isinstance(node, ast.Name):
            return Factor(aliases.get(node.id, node.id), True, categorical)
        text = re.sub(r"_quoted\d+_", lambda m: f"`{aliases.get(m[0], m[0])}`", ast.unparse(node))
        return Factor(text, False, categorical)

    first, *rest = call.args
    options = {keyword.arg: keyword.value for keyword in call.keywords}
    if called == "C":
        codings = [*rest, *options.values()]
        if all(_NAMED_CONTRAST.match(ast.unparse(coding)) for coding in codings):
            return (factor(first, True)._replace(base=_base(codings)),)
    elif set(options) <= {"var2", "ref", "ref2"} and len(rest) + ("var2" in options) <= 1:
        options = {key: node for key, node in options.items() if ast.unparse(node) != "None"}
        second = rest[0] if rest else options.get("var2")
        factors = [factor(first, True)]
        if second:
            factors.append(factor(second, "ref2" in options))
        for column, key in zip(factors.copy(), ("ref", "ref2"), strict=False):
            if key in options:
                reference = Reference(ast.unparse(options[key]), base_is_free and not second)
                factors.append(column._replace(categorical=False, reference=reference))
        return tuple(factors)
    raise InputError(
        f"The options in {code!r} would choose or merge levels, which is not supported. Recode "
        "the column first, and write C(column)."
    )


def _terms(
    text: str, has_effects: bool = False, typed: str | None = None
) -> tuple[tuple[Term, ...], bool]:
    """The terms of one part, and whether it keeps the constant. Errors quote `typed`."""
    if not text:
        raise InputError(f"A part of the formula is empty. {_SHAPES}")
    parsed, terms = expand(text, typed or text), []
    intercept = CONSTANT in parsed
    for term in parsed:
        factors: list[Factor] = []
        for code, method in term:
            if method == "lookup":
                factors.append(Factor(code))
            elif method == "python":
                factors += _factors(code, (intercept or has_effects) and len(term) == 1)
            elif len(term) > 1:
                factors.append(Factor(code, lookup=False))
        if factors:
            terms.append(Term(":".join(piece.code for piece in term), tuple(factors)))
    return tuple(terms), intercept


def _single(text: str, role: str) -> Term:
    terms, _ = _terms(text)
    if len(terms) != 1:
        raise InputError(
            f"{text!r} gives {len(terms)} {role}s, and there must be exactly one. Keep one, or "
            f"write I({text}) for arithmetic."
            + (" For a model for each, use weakiv.fit_each." if role == "outcome" else "")
        )
    return terms[0]


def _regressors(text: str) -> tuple[Term, ...]:
    """Several are looked up by name, so they keep the user's spelling and not formulaic's."""
    terms, written = _terms(text)[0], {}
    for part in split(text, "+") if len(terms) > 1 else ():
        is_expression = "(" in part and "`" not in part and "-" not in masked(part)
        if is_expression and len(own := _terms(part)[0]) == 1:
            written[own[0].factors] = part
    return tuple(term._replace(name=written.get(term.factors, term.name)) for term in terms)


def right_side(text: object, option: str) -> tuple[tuple[Term, ...], bool]:
    """The terms that an option lists, and whether it keeps the constant."""
    if not isinstance(text, str) or not text.strip() or re.search(r"[|~]", masked(text)):
        raise InputError(
            f"{option} must be terms joined by +, such as 'C(year) + size', not {text!r}. Write "
            "effects as C(column), and '0' for no constant."
        )
    return _terms(text.strip())


def with_covariates(formula: Formula, covariates: Any, names: Collection[Any]) -> Formula:
    """Each covariate is a column among `names`, or else a term."""
    several = isinstance(covariates, Iterable) and not isinstance(covariates, str)
    texts = list(covariates) if several else [covariates]
    if not all(isinstance(text, str) for text in texts):
        raise InputError("covariates must be a list of column names. Add the values to the data.")
    terms = [
        column_term(c) if c in names else _single(c, "covariate") for c in dict.fromkeys(texts)
    ]
    for role, others in _roles(formula).items():
        if both := [t.name for t in terms if t.factors in {other.factors for other in others}]:
            raise InputError(
                f"'{both[0]}' is both a covariate and {role}, so its balance would say nothing. "
                "Remove it from one of the two."
            )
    return formula._replace(covariates=tuple(terms))


def _roles(formula: Formula) -> dict[str, tuple[Term, ...]]:
    return {
        "the outcome": (formula.outcome,),
        "the endogenous regressor"
        if len(formula.regressors) == 1
        else "an endogenous regressor": formula.regressors,
        "a control": formula.controls,
        "an instrument": formula.instruments,
    }


def _with_slopes(label: str, brackets: str) -> list[Term]:
    """`a[x]` is the effect and a slope in each level, and `a[[x]]` the slopes alone."""
    inside = brackets[1:-1].strip()
    alone = re.fullmatch(r"\[_*\]", masked(inside))
    names = split(inside[1:-1] if alone else inside, ",")
    if not all(names):
        raise InputError(
            f"'{label}{brackets}' names no column for a slope. Write {label}[column], or {label} "
            "for the effect alone."
        )
    terms, effects = [], label_terms(label)
    if not effects:
        raise InputError(f"Cannot absorb '{label}{brackets}'. Name a column before the bracket.")
    for effect in effects:
        terms += [] if alone else [effect]
        for slope in (_single(name, "slope") for name in names):
            if any(factor.categorical for factor in slope.factors):
                raise not_a_slope(effect.name, slope.name)
            terms.append(
                Term(f"{effect.name}[[{slope.name}]]", effect.factors + slope.factors, True)
            )
    return terms


def not_a_slope(effect: str, name: str) -> InputError:
    return InputError(
        f"A slope within '{effect}' needs numbers, but '{name}' is text or categorical. Convert it "
        f"to numbers, or write {effect}^{name} for an effect for each pair of values."
    )


def label_terms(text: str, slopes: bool = False) -> tuple[Term, ...]:
    """Effects or clusters: labels joined by +, and interacted by ^ or a colon.

    With `slopes`, brackets hold slopes, and a factor that a colon joins to C(group) stays a number.
    """
    terms = []
    for name in split(text, "+"):
        if name in ("0", "1"):
            continue
        if slopes and (bracket := re.fullmatch(r"([^\[]+)\[_*\]", masked(name))):
            terms += _with_slopes(name[: bracket.end(1)].strip(), name[bracket.end(1) :])
            continue
        if re.search(r"[*\[/]", masked(name)):
            raise InputError(
                f"Cannot absorb {name!r}. Join effects with + and interact them with ^."
                + " For a slope in each level, write group[column]." * slopes
            )
        choices = [_terms(part)[0] for part in split(name, "^:")]
        if not all(choices):
            raise InputError(f"Cannot absorb {name!r}. Name a column on each side of ^ or :.")
        for parts in itertools.product(*choices):
            factors = [factor for part in parts for factor in part.factors]
            marked = {factor.categorical for factor in factors}
            if slopes and marked == {True, False} and "^" not in masked(name):
                terms.append(Term(":".join(part.name for part in parts), tuple(factors)))
            else:
                labels = tuple(f._replace(categorical=True) for f in factors if not f.reference)
                terms.append(Term("^".join(part.name for part in parts), labels))
    return tuple(dict.fromkeys(terms))


class _Parts(NamedTuple):
    outcome: str
    controls: str
    typed_controls: str
    """With the first stage still in it, if that is in brackets."""
    first_stage: str
    effects: list[str]


def _parts(text: str) -> _Parts:
    head, *rest = split(text, "|")
    stages = [part for part in rest if "~" in masked(part)]
    effects = [part for part in rest if part not in stages]
    outcome, *sides = split(head, "~")
    controls = typed = sides[0] if sides else ""
    for bracket in reversed(list(re.finditer(r"\[_*\]", masked(typed)))):
        inside = typed[bracket.start() + 1 : bracket.end() - 1]
        if "~" in masked(inside):
            stages.append(inside)
            before, after = controls[: bracket.start()].strip(), controls[bracket.end() :].strip()
            if before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
                raise InputError(
                    f"In {text!r}, the bracket must be a term of its own. Put an interaction "
                    "inside it, as in [x + x:w ~ z + z:w]."
                )
            controls = f"{before[:-1].strip() or 1} {after}".strip()
    if len(stages) > 1:
        raise InputError(
            f"{text!r} has {len(stages)} first stages. Every instrument serves every endogenous "
            "regressor, so write them as one: x1 + x2 ~ z1 + z2."
        )
    if len(sides) != 1 or not stages or len(split(stages[0], "~")) != 2 or len(effects) > 1:
        raise InputError(f"{text!r} is not an IV formula. {_SHAPES}")
    return _Parts(outcome, controls, typed, stages[0], effects)


def require_text(text: object) -> None:
    if not isinstance(text, str):
        raise InputError(f"The formula comes first, as a string. {_SHAPES}")


@lru_cache(maxsize=128)
def parse_terms(text: str) -> Formula:
    """Of one model, in which a variable may still have two roles."""
    left, right, typed_right, stage, effect_parts = _parts(text)
    endogenous, excluded = split(stage, "~")
    outcome, regressors = _single(left, "outcome"), _regressors(endogenous)
    if not regressors:
        raise InputError(f"{stage!r} names no endogenous regressor. {_SHAPES}")
    effects = tuple(term for part in effect_parts for term in label_terms(part, slopes=True))
    has_effects = not all(term.is_slope for term in effects)
    controls, intercept = _terms(right or "1", has_effects, typed_right)
    constant = intercept or has_effects
    instruments, _ = _terms(("" if constant or not excluded else "0 + ") + excluded, typed=excluded)
    written = [name.strip("`") for name in split(excluded, "+")]
    if not instruments:
        raise InputError(f"{stage!r} names no instrument. {_SHAPES}")
    if "1" in written and not constant:
        raise InputError("To use the constant as an instrument, add a column of ones and name it.")

    formula = Formula(outcome, regressors, controls, effects, instruments, intercept)
    summed = [name for part in effect_parts for name in split(part, "+")]
    summed = [name for name in summed if not re.search(r"[\^\[]", masked(name))]
    found = (slip for part in (left, right, *summed, endogenous, excluded) for slip in slips(part))
    return formula._replace(slips=tuple(found), written=tuple(written))


def check_roles(formula: Formula, with_outcome: bool = True, with_regressors: bool = True) -> None:
    roles: dict[tuple[Factor, ...], str] = {}
    checked = with_outcome, with_regressors, True, True
    for role, terms in itertools.compress(_roles(formula).items(), checked):
        for term in terms:
            earlier = roles.setdefault(term.factors, role)
            # A control that returns in the expansion of a * b is simply collinear.
            if earlier != role and (earlier != "a control" or term.name in formula.written):
                raise InputError(
                    f"'{term.name}' is both {earlier} and {role}. Name each variable once: "
                    "controls serve as their own instruments."
                )


@lru_cache(maxsize=128)
def parse(text: str) -> Formula:
    if steps(text):
        raise InputError(f"{text!r} has stepwise terms. For several models, use weakiv.fit_each.")
    check_roles(formula := parse_terms(text))
    return formula
