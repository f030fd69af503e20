"""The columns of the endogenous terms. Unlike other categoricals, theirs are written out."""

import itertools
from collections.abc import Mapping
from typing import Any

from .._core import InputError
from .._formula.terms import Factor, Formula, Term
from .columns import kind, level_name
from .values import Dummy, Interaction, Product, Values, is_among

# The time and memory of a fit grow with their square.
MOST_REGRESSORS = 20
# The levels, in order, that each categorical in an endogenous term has in the complete rows.
Cells = Mapping[Interaction, list[tuple[Any, ...]]]


def _holds_numbers(factor: Factor, values: Values) -> bool:
    dtype = values.columns(factor)[0].dtype
    return dtype == "category" and dtype.categories.dtype.kind in "biuf"


def categoricals(term: Term, values: Values) -> Interaction:
    """Text alone stays a number, to be refused: it is more often a misread one than a label."""

    def is_text(factor: Factor) -> bool:
        is_label = not factor.reference and kind(values.columns(factor)[0]) == "label"
        return is_label and len(term.factors) > 1 and not _holds_numbers(factor, values)

    return tuple(factor for factor in term.factors if factor.categorical or is_text(factor))


def _remark_on_numbers(term: Term, factor: Factor, values: Values) -> None:
    if len(term.factors) > 1 or len(values.columns(factor)[0].dtype.categories) != 2:
        values.remarks.warn(
            f"'{factor.code}' is a categorical of numbers, and is taken as a number in the "
            f"endogenous '{term.name}'. For a regressor for each level, write "
            f"C({factor.spelling}); to keep its numbers, write I(1 * {factor.spelling})."
        )


def _without_bases(
    term: Term, labels: Interaction, cells: list[tuple[Any, ...]], formula: Formula, values: Values
) -> list[tuple[Any, ...]]:
    """A factor loses its base level where the model also has the term without that factor."""
    import pandas as pd

    others = (*formula.regressors, *formula.controls, *formula.effects)
    present = {frozenset(f.plain for f in other.factors) for other in others}
    labelled = (t for t in formula.controls if all(map(values.is_categorical, t.factors)))
    has_constant = formula.has_constant or any(labelled)
    present |= {frozenset()} if has_constant else set()
    whole, kept = frozenset(f.plain for f in term.factors), cells
    for j, factor in enumerate(labels):
        levels = pd.Index(list(dict.fromkeys(cell[j] for cell in cells)), tupleize_cols=False)
        references = [f for f in term.factors if f.reference and f.plain == factor.plain]
        bases = [level for f in references for level in values.code.references[f]]
        if not references and whole - {factor.plain} in present:
            bases = [values.base(factor, levels)]
        gone = set(levels[is_among(levels, bases)])
        kept = [cell for cell in kept if cell[j] not in gone]
    spans_constant = has_constant and len(labels) == len(term.factors) and kept == cells
    return kept[1:] if spans_constant else kept


def regressor_columns(formula: Formula, values: Values, cells: Cells) -> list[tuple[str, Product]]:
    """Each one's name and product. A categorical that `cells` lacks gives one column for now."""
    found: list[tuple[str, Product]] = []
    for term in formula.regressors:
        labels = categoricals(term, values)
        numbers = [f for f in term.factors if f not in labels and not f.reference]
        for factor in (f for f in numbers if _holds_numbers(f, values)):
            _remark_on_numbers(term, factor, values)
        products = values.products(term.name, numbers)
        if labels not in cells:
            found += products
            continue
        kept = _without_bases(term, labels, cells[labels], formula, values)
        if not kept:
            raise InputError(
                f"The endogenous '{term.name}' has no level but its base in the complete rows. "
                "Check its values, and those that are missing."
            )
        for (name, product), cell in itertools.product(products, kept):
            dummies = tuple(itertools.starmap(Dummy, zip(labels, cell, strict=True)))
            found.append((f"{name}[{', '.join(map(level_name, cell))}]", product + dummies))
    if len(found) > MOST_REGRESSORS:
        raise InputError(
            f"There are {len(found):,} endogenous regressors, and the limit is "
            f"{MOST_REGRESSORS}. Use fewer."
        )
    return found
