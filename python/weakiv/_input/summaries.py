"""Arguments with one entry for each group."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._core import InputError
from .._support import checks, memory
from .._support.types import Floats


def by_group(name: str, value: Any, names: Sequence[str], shape: tuple[int, ...]) -> Floats:
    """An array with one finite entry of this shape for each group."""
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    group_names(name, value)
    entries = [
        checks.floats(f"{name} of {group}", v) for group, v in zip(names, value, strict=False)
    ]
    for group, entry in zip(names, entries, strict=False):
        if entry.shape != shape:
            wanted = " by ".join(map(str, shape)) or "one number"
            raise InputError(f"{name} of {group} has shape {entry.shape}, but must be {wanted}.")
        if not np.isfinite(entry).all():
            raise InputError(f"{name} of {group} is missing or infinite. Give a finite value.")
    if len(value) != len(names):
        short = len(value) < len(names)
        odd = f"{names[len(value)]} has none" if short else f"group {len(names) + 1} is only there"
        raise InputError(f"{name} has {len(value)} entries for {len(names)} groups: {odd}.")
    return np.array(entries)


def group_names(name: str, value: Any) -> list[str]:
    sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    if not sized or not len(value) or isinstance(value, (Mapping, set, str)):
        raise InputError(f"{name} must be a list or array with one entry for each group.")
    return [f"group {g + 1} (index {g})" for g in range(len(value))]


def common_labels(indexes: dict[str, Any]) -> Any:
    """The groups' names, on which every input that has any must agree."""
    import pandas as pd

    named = [(name, i) for name, i in indexes.items() if not isinstance(i, pd.RangeIndex) or i.name]
    for (first, ours), (second, theirs) in pairwise(named):
        for a, b in zip(ours.tolist(), theirs.tolist(), strict=False):
            if a != b:
                raise InputError(
                    f"{first} has group {a!r} where {second} has {b!r}. List the same groups in "
                    "the same order."
                )
    return named[0][1] if named else None


def check_contrasts(groups: int, intercept: bool, copies: int) -> None:
    """With a constant, every block of the moments is dense."""
    if intercept:
        what, remedy = f"{groups:,} groups with a constant", "Pool groups, or pass intercept=False."
        memory.require(14 * copies * groups**2, what, remedy)
