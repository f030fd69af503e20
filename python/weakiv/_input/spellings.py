"""Labels that are likely one label in two spellings, or no label at all. None is ever changed."""

import re
import string
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

from .._formula.terms import Factor
from .._support.words import listed
from .remarks import Remarks

# Spelt exactly, since Nan and Nat are names.
_MARKS = {
    "",
    ".",
    "..",
    "NA",
    "na",
    "N/A",
    "n/a",
    "#N/A",
    "NaN",
    "nan",
    "NaT",
    "<NA>",
    "NULL",
    "null",
}
# Among a few labels, these are more likely answers than gaps.
_DOUBTFUL_MARKS = {"None", "-", "?", *(f".{letter}" for letter in string.ascii_lowercase)}
_FEW = 10
_INVISIBLE = "[\u200b\ufeff]"


def _respaced(text: str) -> str:
    if not re.search(r"[^\S ]|  | \0|\0 ", text):
        return text
    return " ".join(text.split()).replace(" \0", "\0").replace("\0 ", "\0")


def _whole_numbers(text: str) -> str:
    if "\x000" not in text and ".0" not in text:
        return text
    return re.sub(r"\x000*(\d+)(?:\.0+)?(?=\0)", "\0\\1", text)


def _normalized(text: str) -> str:
    return text if text.isascii() else re.sub(_INVISIBLE, "", unicodedata.normalize("NFKC", text))


class _Fold(NamedTuple):
    """One way in which spellings differ. It works on all labels at once, joined by NUL."""

    cause: str
    apply: Callable[[str], str]
    code: str


_FOLDS = [
    _Fold(
        "Unicode form",
        _normalized,
        f".str.normalize('NFKC').str.replace({_INVISIBLE!r}, '', regex=True)",
    ),
    _Fold("spaces", _respaced, ".str.split().str.join(' ')"),
    _Fold("case", str.casefold, ".str.casefold()"),
    _Fold("a full stop", lambda text: text.replace(".\0", "\0"), ".str.removesuffix('.')"),
    _Fold("zeros", _whole_numbers, r".str.replace(r'^0*(\d+)(\.0+)?$', r'\1', regex=True)"),
]


def _joined(texts: list[str]) -> str:
    return "\0".join(["", *texts, ""])


def _folded(text: str, folds: list[_Fold]) -> str:
    for fold in folds:
        text = fold.apply(text)
    return text


def _twins(labels: list[Any], texts: list[str], is_mixed: bool) -> list[list[Any]]:
    """The groups of labels that fold to one."""
    text = _joined(texts)
    # Where all labels are capitals, case cannot tell any two apart.
    folds = [f for f in _FOLDS if f.cause != "case" or not text.isupper()]
    folded = _folded(text, folds)
    if folded == text and not is_mixed:
        return []
    keys = folded.split("\0")[1:-1]
    if len(keys) != len(labels) or len(set(keys)) == len(keys):
        return []
    groups: dict[str, list[Any]] = {}
    for key, label in zip(keys, labels, strict=True):
        groups.setdefault(key, []).append(label)
    return [sorted(group, key=ascii) for _, group in sorted(groups.items()) if len(group) > 1]


def _warn_of_twins(factor: Factor, twins: list[list[Any]], remarks: Remarks) -> None:
    text = _joined([str(label) for group in twins for label in group])

    def count(folds: list[_Fold]) -> int:
        return len(set(_folded(text, folds).split("\0")))

    folds = _FOLDS
    for fold in _FOLDS:
        fewer = [other for other in folds if other is not fold]
        folds = fewer if count(fewer) == count(_FOLDS) else folds
    causes = [fold.cause for fold in folds]
    if any(not isinstance(label, str) for group in twins for label in group):
        causes.insert(0, "type, as a number and as text")
    show = ascii if "Unicode form" in causes else repr
    shown = listed([" and ".join(map(show, group[:3])) for group in twins], 3)
    remedy = "recode the column"
    if factor.lookup:
        remedy = f"use data[{factor.code!r}].astype('string'){''.join(f.code for f in folds)}"
    remarks.warn(
        f"'{factor.code}' has labels that differ only in {' or '.join(causes)}, and each is a "
        f"level of its own: {shown}. If they are the same, {remedy}."
    )


def check_spellings(factor: Factor, levels: Any, remarks: Remarks) -> None:
    if levels.dtype.kind in "biufmM":
        return
    labels = levels.tolist()
    is_mixed = levels.inferred_type != "string"
    if is_mixed and not any(isinstance(label, str) for label in labels):
        return
    texts = list(map(str, labels)) if is_mixed else labels
    wanted = _MARKS | _DOUBTFUL_MARKS if len(labels) > _FEW else _MARKS
    if not wanted.isdisjoint(map(str.strip, texts)):
        marks = sorted(text for text in texts if text.strip() in wanted)
        column = f"data[{factor.code!r}]"
        remedy = f"use {column}.mask({column}.isin({marks}))" if factor.lookup else "recode it"
        remarks.warn(
            f"'{factor.code}' has the label {' and '.join(map(repr, marks))}, which counts as a "
            f"level and not as missing. If it marks a missing value, {remedy}."
        )
    if twins := _twins(labels, texts, is_mixed):
        _warn_of_twins(factor, twins, remarks)
