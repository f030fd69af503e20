"""Numbers held as text: whether labels are such, and the pandas code that converts them safely."""

import numbers
import re
from typing import Any

from .._formula.text import spelled

MISSING_MARKS = {"", ".", "..", "na", "n/a", "#n/a", "n.a.", "nan", "<na>", "null", "none", "-"}
_STATA = "For Stata's value labels, read the file with convert_categoricals=False"
_PLAIN = re.compile(r"\s*[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|inf)\s*")
# Each is a regular expression, what replaces it, and where it must match to be safe.
_DECORATIONS = [
    ("[\u2212\u2013]", "-"),
    ("[$%€£¥₹₩₽¢]|R[$]|CHF|EUR|USD|GBP", ""),
    (r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|(?<=-)\s+", ""),
    (r"^\s*\((.*)\)\s*$", r"-\1"),
]
_SEPARATORS = {
    "thousands": (r"\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?|\d+(\.\d*)?", [(",", "")]),
    "decimal": (r"(\d{1,3}(\.\d{3})+|\d*)(,\d+)?([eE][-+]?\d+)?", [(r"\.", ""), (",", ".")]),
}


def _replaced(text: str, steps: list[tuple[str, str]]) -> str:
    for pattern, replacement in steps:
        text = re.sub(pattern, replacement, text)
    return text


def _conventions(text: str) -> set[str]:
    """What a comma may be, if `text` is a number."""
    digits = text.strip().lstrip("+-")
    found = {name for name, (form, _) in _SEPARATORS.items() if re.fullmatch(form, digits, re.A)}
    if _PLAIN.fullmatch(text):
        found.add("thousands")
    if digits.startswith("0,"):
        found.discard("thousands")
    return found if digits else set()


class NumberText:
    """The levels of a column, as numbers, marks of a missing value, and other words."""

    def __init__(self, name: str, levels: Any, is_column: bool = True) -> None:
        self.is_column = is_column
        self.name, self.marks, self.words = name, list[Any](), list[Any]()
        self.numbers: dict[Any, set[str]] = {}
        """With the conventions that each allows."""
        for level in levels:
            if str(level).strip().lower() in MISSING_MARKS or re.fullmatch(r"\.[a-z]", str(level)):
                self.marks.append(level)
            elif isinstance(level, numbers.Number):
                self.numbers[level] = set(_SEPARATORS)
            elif isinstance(level, str) and (found := _conventions(_replaced(level, _DECORATIONS))):
                self.numbers[level] = found
            else:
                self.words.append(level)
        self.texts = [level for level in self.numbers if isinstance(level, str)]
        # read_stata leaves a value with no label as a number.
        self.partly_labelled = bool(self.words) and len(self.texts) < len(self.numbers)

    @property
    def fractions(self) -> list[Any]:
        return [level for level in self.numbers if re.search(r"\.\d*[1-9]", str(level))]

    @property
    def is_formatted(self) -> bool:
        """Whether some have signs or spaces that labels, too, may have."""
        return any(re.search(r"[^\d.,$%eE+-]", text.strip("$% ")) for text in self.texts)

    def _conversion(self) -> str:
        steps = [step for step in _DECORATIONS if any(re.search(step[0], t) for t in self.texts)]
        allowed = set(_SEPARATORS).intersection(*self.numbers.values())
        commas = ["," in text for text in self.texts]
        if not allowed:
            return "Its commas and points follow no one rule, so write the numbers in one way"
        if len(allowed) == 2 and commas and all(commas) and len(commas) == len(self.numbers):
            return (
                "Its commas may mark thousands or decimals: read the file with thousands=',' or "
                "with decimal=','"
            )
        convention = "thousands" if "thousands" in allowed else "decimal"
        steps += _SEPARATORS[convention][1] if any(commas) or convention == "decimal" else []
        column = f"data[{self.name!r}]"
        if steps:
            # Unlike .str.replace, this leaves alone the cells that are already numbers.
            calls = (f".replace({old!r}, {new!r}, regex=True)" for old, new in steps)
            column += f".astype(object){''.join(calls)}"
        what = "Its commas are decimal commas. " if convention == "decimal" and any(commas) else ""
        return f"{what}For numbers, use pandas.to_numeric({column}, errors='coerce')"

    def remedy(self) -> str:
        """to_numeric would lose every word, so it is named only where there is none."""
        name = self.name
        if not self.is_column:
            return "For numbers, make the expression give no text"
        if name in self.words:
            return (
                "The header is repeated among the rows: keep "
                f"data[data[{name!r}] != {name!r}], and then make numbers of the columns"
            )
        if self.words and not self.numbers:
            each = f" As an endogenous term, C({spelled(name)}) gives one for each label."
            return (
                f"For a 0/1 column, write I({spelled(name)} == {self.words[-1]!r})."
                f"{each if len(self.words) > 2 else ''} {_STATA}"
            )
        if not self.words:
            return self._conversion()
        recode = f"replace {self.words[0]!r} and the other words by numbers"
        return f"{_STATA}; otherwise {recode}" if self.partly_labelled else f"For numbers, {recode}"
