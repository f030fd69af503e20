"""What follows from the levels of a design's labels, once they are known for all rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._formula.terms import Factor
from .columns import used_levels
from .design import Design
from .label_checks import check_effect, check_unasked, note_dates
from .regressors import Cells
from .spellings import check_spellings
from .values import Interaction, Values, is_among


def inspected(design: Design, values: Values) -> list[Factor]:
    """Each factor that serves as a label, once."""
    factors = [factor for factors in design.interactions + design.treatments for factor in factors]
    if values.calendar.used and (panel := design.outline.options.panel):
        factors += panel.factors
    return list(dict.fromkeys(factor.plain for factor in (*factors, *values.code.references)))


def levels_to_inspect(factors: list[Factor], values: Values) -> list[Any]:
    """A categorical's unused levels are no part of the data."""
    labels = values.labels((factor,) for factor in factors)
    return [
        used_levels(found) if values.columns(factor)[0].dtype == "category" else found.levels
        for factor, found in zip(factors, labels, strict=True)
    ]


def inspect(design: Design, values: Values, levels: Sequence[Any], own: dict[Factor, Any]) -> None:
    """Remarks on labels that may not be what was meant.

    `levels` are those of the design's interactions, and `own` those of each inspected factor.
    """
    remarks = design.remarks
    for factor in (factor for factor, is_label in design.guessed.items() if is_label):
        check_unasked(factor, own[factor.plain], remarks)
    for factor, found in own.items():
        check_spellings(factor, found, remarks)
    for factor, references in values.code.references.items():
        for level in references:
            if not is_among(found := own[factor.plain], [level]).any():
                remarks.warn(
                    f"The reference {level!r} is not a level of '{factor.code}', so it leaves "
                    f"nothing out. Its levels are such as {sorted(found.tolist(), key=str)[:3]}."
                )
    for name, factor in design.dated:
        note_dates(name, factor, own[factor.plain], remarks)
    for term in design.outline.terms:
        if term.role == "effect" and term.label is not None:
            check_effect(design.outline.labels[term.label], levels[term.label], remarks)


def _ranks(factors: Interaction, cells: Any, values: Values) -> list[Any]:
    """For each factor, the place of each cell's level in that factor's order."""
    parts = [cells.get_level_values(j) for j in range(len(factors))]
    return [
        values.in_order(factor, part.unique()).get_indexer(part)
        for factor, part in zip(factors, parts, strict=True)
    ]


def treatment_cells(design: Design, values: Values, found: Sequence[Any]) -> Cells:
    """`found` is from `Design.cells_in`."""
    cells = {}
    for factors, levels in zip(design.treatments, found, strict=True):
        order = np.lexsort(_ranks(factors, levels, values)[::-1])
        cells[factors] = [c if len(factors) > 1 else (c,) for c in levels[order].tolist()]
    return cells


def base_last(factors: Interaction, cells: Any, values: Values) -> Any:
    """An order of `cells` in which the base levels come last. The core drops the last of any that
    are collinear."""
    at_base = np.zeros(len(cells), int)
    for j, factor in enumerate(factors):
        part = cells.get_level_values(j)
        at_base += is_among(part, [values.base(factor, part.unique())]) if len(part) else 0
    return np.lexsort([*(-rank for rank in _ranks(factors, cells, values)[::-1]), at_base])
