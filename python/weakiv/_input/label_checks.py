"""Labels that were perhaps not meant as labels, and how to make numbers of them safely."""

from typing import Any

import numpy as np

from .._core import InputError

# Digits as text may be identifiers. Beyond this many, the user must say so with C().
_MOST_UNASKED_LEVELS = 100
_MISSING_MARKS = {"", ".", "na", "n/a", "nan", "null", "none", "-"}
_STATA = "For Stata's value labels, read the file with convert_categoricals=False"


def _as_number(level: Any) -> float | None:
    try:
        return float(level.strip("$% ").replace(",", "") if isinstance(level, str) else level)
    except (TypeError, ValueError):
        return None


class _Sorted:
    """A sample of the levels, as numbers, marks of a missing value, and other words."""

    def __init__(self, name: str, levels: Any) -> None:
        self.name = name
        examples = list(dict.fromkeys([*levels[:: max(1, len(levels) // 1000)], *levels[-1:]]))
        self.marks = [level for level in examples if str(level).strip().lower() in _MISSING_MARKS]
        parsed = {level: _as_number(level) for level in examples if level not in self.marks}
        self.numbers = {level: value for level, value in parsed.items() if value is not None}
        self.words = [level for level in parsed if level not in self.numbers]
        # read_stata leaves a value with no label as a number.
        self.partly_labelled = bool(self.words) and any(
            not isinstance(n, str) for n in self.numbers
        )

    def remedy(self) -> str:
        """to_numeric would lose every word, so it is named only where there is none."""
        name, column = self.name, f"data[{self.name!r}]"
        if self.words and not self.numbers:
            return f"For a 0/1 column, write I({name} == {self.words[-1]!r}). {_STATA}"
        if self.words:
            recode = f"replace {self.words[0]!r} and the other words by numbers"
            return (
                f"{_STATA}; otherwise {recode}"
                if self.partly_labelled
                else f"For numbers, {recode}"
            )
        if any(isinstance(n, str) and set(n) & set("$%,") for n in self.numbers):
            column += ".str.replace('[$%,]', '', regex=True)"
        return f"For numbers, use pandas.to_numeric({column}, errors='coerce')"


def not_numeric(name: str, levels: Any) -> InputError:
    found = _Sorted(name, levels)
    odd = next(iter([*found.words, *found.marks, *found.numbers]))
    return InputError(
        f"'{name}' must be numeric, but holds labels such as {odd!r}. {found.remedy()}."
    )


def check_unasked(name: str, levels: Any) -> str | None:
    """Refuses numbers held as text in a term without C(). Returns a note where it is unsure."""
    dummies = f"for {len(levels):,} dummies, write C({name})."
    if levels.dtype.kind in "bmM" or not len(levels):
        return None
    if levels.dtype.kind in "iuf":
        return (
            f"'{name}' is a categorical of numbers, as a partition key often is, and is taken as "
            f"labels. For its numbers, write I(1 * {name}); {dummies}"
        )
    if len(levels) <= 2 and levels.isin(["True", "False"]).all():
        return f"'{name}' holds True and False as text, and is taken as categorical."
    found = _Sorted(name, levels)
    if len(found.numbers) <= len(found.words) and not found.partly_labelled:
        return None
    fractions = [level for level, value in found.numbers.items() if not value.is_integer()]
    shown = " and ".join(
        map(repr, (fractions or list(found.numbers))[:1] + (found.marks + found.words)[:1])
    )
    remedy, mostly = f"{found.remedy()}; {dummies}", len(found.numbers) > len(found.words)
    if mostly and (fractions or found.marks or len(levels) > _MOST_UNASKED_LEVELS):
        raise InputError(f"'{name}' holds numbers as text or labels, such as {shown}. {remedy}")
    held = "numbers and labels" if found.partly_labelled else "digits as text"
    return f"'{name}' holds {held}, such as {shown}, and is taken as categorical. {remedy}"


def check_effect(name: str, levels: Any) -> str | None:
    """A note on an absorbed effect that looks continuous."""
    parts = levels.levels if levels.nlevels > 1 else [levels]
    if any(
        part.dtype.kind == "f" and len(part) > 12 and np.any(part.to_numpy() % 0.25)
        for part in parts
    ):
        return (
            f"The effect '{name}' holds fractions, and each of its {len(levels):,} values is "
            "absorbed as a level. For a slope, put the column among the controls."
        )
    return None
