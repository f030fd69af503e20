"""The controls' coefficients, by name."""

from collections.abc import Sequence
from typing import Any

from .._core import InputError
from .._inference.estimate import Estimate
from .._inference.statistics import Statistics
from .._input.shown import CONSTANT


def _level_names(pattern: str, cells: list[tuple[Any, ...]], kept: list[bool]) -> list[str]:
    """A factor is a contrast if one of its levels has no coefficient anywhere."""
    left = [cell for cell, is_kept in zip(cells, kept, strict=True) if is_kept]
    marks = [
        "T." if len({cell[j] for cell in left}) < len({cell[j] for cell in cells}) else ""
        for j in range(len(cells[0]))
    ]
    return [pattern.format(*zip(cell, marks, strict=True)) for cell in cells]


class Controls:
    def __init__(self, fit: Statistics, levels: Sequence[Any]) -> None:
        self._fit, outline = fit, fit.outline
        self._places: dict[str, int] = {}
        """Each one's place among the core's, in the order of the formula."""
        self.bases: dict[str, list[str]] = {}
        """For each categorical, the levels that have no coefficient."""
        if outline.shown is None:
            return
        by_term: dict[int, list[tuple[Any, bool, int]]] = {}
        place = 0
        for term, code, is_kept in fit.core.control_columns():
            by_term.setdefault(-1 if term is None else term, []).append((code, is_kept, place))
            place += is_kept
        shown = outline.options.show_controls
        if -1 in by_term and (shown is True or (shown and CONSTANT in shown)):
            self._places[CONSTANT] = by_term[-1][0][2]
        for own, columns in ((outline.terms[i], by_term.get(i, [])) for i in outline.shown):
            # The base level has the last code.
            columns, names = columns[::-1], [own.name] * len(columns)
            if own.label is not None and columns:
                cells = levels[own.label][[code for code, _, _ in columns]].tolist()
                cells = [cell if levels[own.label].nlevels > 1 else (cell,) for cell in cells]
                names = _level_names(own.pattern, cells, [is_kept for _, is_kept, _ in columns])
                self.bases[own.name] = [n for n, c in zip(names, columns, strict=True) if not c[1]]
            pairs = zip(names, columns, strict=True)
            self._places |= {name: place for name, (_, is_kept, place) in pairs if is_kept}

    def _named(self, numbers: list[tuple[float, float]], columns: int) -> dict[str, Estimate]:
        df = self._fit.core.degrees_of_freedom(columns)
        return {name: Estimate(*numbers[at], df) for name, at in self._places.items() if numbers}

    def of(self, estimator: str) -> dict[str, Estimate]:
        """Empty unless they were asked for."""
        return self._named(self._fit.core.controls(estimator), self._fit.outline.endogenous)

    def in_stage(self, variable: int) -> dict[str, Estimate]:
        """In the reduced form for 0, and otherwise in that regressor's first stage."""
        return self._named(self._fit.core.stage_controls(variable), self._fit.core.k)

    def require(self) -> None:
        if self._fit.outline.shown is None:
            raise InputError(
                "This fit did not keep the controls' coefficients. Fit again with "
                "show_controls=True, or with a list of their names."
            )
