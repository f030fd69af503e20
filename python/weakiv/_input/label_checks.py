"""Labels that were perhaps not meant as labels."""

from typing import Any

import numpy as np

from .._core import InputError
from .._formula.terms import Factor
from .number_text import NumberText
from .remarks import Remarks

# Digits as text may be identifiers. Beyond this many, the user must say so with C().
_MOST_UNASKED_LEVELS = 100
_ISO_DATE = r"(1[7-9]|2[01])\d\d-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])"


def not_numeric(name: str, levels: Any, is_column: bool) -> InputError:
    found = NumberText(name, levels, is_column)
    odd = next(iter([*found.words, *found.marks, *found.texts, *found.numbers]))
    return InputError(
        f"'{name}' must be numeric, but holds labels such as {odd!r}. {found.remedy()}."
    )


def check_unasked(factor: Factor, levels: Any, remarks: Remarks) -> None:
    """On numbers that are labels by their type, in a term without C()."""
    name, dummies = factor.code, f"for {len(levels):,} dummies, write C({factor.spelling})."
    if levels.dtype.kind in "bmM" or not len(levels):
        return
    if levels.dtype.kind in "iuf":
        remarks.note(
            f"'{name}' is a categorical of numbers, as a partition key often is, and is taken as "
            f"labels. For its numbers, write I(1 * {factor.spelling}); {dummies}"
        )
        return
    if len(levels) <= 2 and levels.isin(["True", "False"]).all():
        remarks.note(f"'{name}' holds True and False as text, and is taken as categorical.")
        return
    sample = NumberText(name, [*levels[:: max(1, len(levels) // 200)], *levels[-1:]])
    if 2 * len(sample.numbers) <= len(sample.words) and not sample.partly_labelled:
        return
    found = NumberText(name, sorted(levels, key=str), factor.lookup)
    mostly = len(found.numbers) > len(found.words)
    if not (mostly or found.partly_labelled):
        return
    examples = (found.fractions or found.texts or list(found.numbers))[:1]
    shown = " and ".join(map(repr, examples + (found.marks + found.words)[:1]))
    remedy = f"{found.remedy()}; {dummies}"
    if (
        mostly
        and found.is_formatted
        and not (found.fractions and len(levels) > _MOST_UNASKED_LEVELS)
    ):
        remarks.warn(
            f"'{name}' holds numbers as text, such as {shown}, and is taken as categorical. "
            + remedy
        )
    elif mostly and (found.fractions or found.marks or len(levels) > _MOST_UNASKED_LEVELS):
        raise InputError(f"'{name}' holds numbers as text or labels, such as {shown}. {remedy}")
    else:
        held = "numbers and labels" if found.partly_labelled else "digits as text"
        remarks.note(
            f"'{name}' holds {held}, such as {shown}, and is taken as categorical. {remedy}"
        )


def check_effect(name: str, levels: Any, remarks: Remarks) -> None:
    """On an absorbed effect that looks continuous."""
    parts = levels.levels if levels.nlevels > 1 else [levels]
    if any(
        part.dtype.kind == "f" and len(part) > 12 and np.any(part.to_numpy() % 0.25)
        for part in parts
    ):
        remarks.note(
            f"The effect '{name}' holds fractions, and each of its {len(levels):,} values is "
            "absorbed as a level. For a slope, put the column among the controls."
        )


def _as_count(factor: Factor, dates: Any) -> str:
    """An expression for the dates as numbers, in the coarsest unit that tells them apart."""
    import pandas as pd

    name = factor.spelling
    if dates.inferred_type == "string":
        name, dates = f"{name}.astype('datetime64[s]')", pd.to_datetime(dates)
    elif not hasattr(dates, "year"):
        dates = dates.infer_objects()
    if hasattr(dates, "year") and dates.year.is_unique:
        return f"I({name}.dt.year)"
    if hasattr(dates, "year") and (12 * dates.year + dates.month).is_unique:
        return f"I(12 * {name}.dt.year + {name}.dt.month)"
    return f"I(({name} - {name}.min()).dt.total_seconds())"


def note_dates(term: str, factor: Factor, dates: Any, remarks: Remarks) -> None:
    """On a date among the effects, where a number would have given a trend."""
    import pandas as pd

    if dates.inferred_type == "string":
        if not (
            dates.str.fullmatch(_ISO_DATE).all()
            and pd.to_datetime(dates, errors="coerce").notna().all()
        ):
            return
    elif not dates.inferred_type.startswith(("date", "period", "time")):
        return
    remarks.note(
        f"'{factor.code}' holds dates, so '{term}' is an effect for each pair of values. For a "
        f"trend in each level, write {_as_count(factor, dates)} in its place."
    )
