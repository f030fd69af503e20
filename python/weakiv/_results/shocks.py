"""What a shift-share fit says of its shocks: their effective number, and Rotemberg's weights."""

from contextlib import closing
from functools import cached_property
from typing import Any

import numpy as np

from .._core import InputError
from .._input.shift_share import ShiftShare
from .._support.progress import Progress
from . import notes
from .records import ShockSummary

_LARGEST = 3


def _effective(exposure: Any) -> float:
    return float(1 / (exposure**2).sum())


class Shocks:
    """It keeps the regions' rows, unlike the rest of a fit: each share's own F needs them."""

    def __init__(self, design: ShiftShare, method: str) -> None:
        import pandas as pd

        regions, exposure = design.regions, design.exposure
        self.outline, exposed = regions.outline, np.flatnonzero(exposure)
        index = design.shocks.index
        index = pd.Index(design.rows_in_shocks) if index is None else index
        table = pd.DataFrame({"exposure": exposure}, index.copy(deep=True))
        self._has_weights = len(design.g) == 1 and self.outline.endogenous == 1
        if self._has_weights:
            (y, x), (left,) = design.means, design.residual_shocks(exposure).T
            with np.errstate(divide="ignore", invalid="ignore"):
                table = table.assign(
                    weight=left * exposure * x / (left @ (exposure * x)), coef=y / x
                )
            self._numeric = [np.array(column) for column in regions.numeric]
            self._codes, self._levels = regions.codes, [len(own) for own in regions.levels]
        sizes = table["weight" if self._has_weights else "exposure"].to_numpy()
        order = exposed[np.argsort(-sizes[exposed], kind="stable")]
        self._table, self._shares = table.iloc[order], design.shares.tocsc()[:, order]
        clusters = design.clusters
        self.summary = ShockSummary(
            method=method,
            regions=design.sample.n,
            shocks=len(exposed),
            effective=_effective(exposure),
            clusters=None if clusters is None else _effective(np.bincount(clusters, exposure)),
            kind="Rotemberg weights" if self._has_weights else "exposures",
            largest={str(design.label(j)): float(sizes[j]) for j in order[:_LARGEST]},
        )

    @cached_property
    def _own_f(self) -> list[float]:
        options = self.outline.options._replace(jackknife=False)
        model = self.outline._replace(options=options).model(self._levels)
        (at,) = (t.numeric or 0 for t in self.outline.terms if t.role == "instrument")
        numeric, found = list(self._numeric), []
        with closing(Progress()) as progress:
            for shock in range(len(self._table)):
                progress.show("fitting each share", shock, len(self._table))
                numeric[at] = self._shares[:, [shock]].toarray().ravel()
                try:
                    found.append(model.fit(numeric, self._codes)[0].statistic("gmmf"))
                except InputError:
                    found.append(np.nan)
        return found

    def rotemberg(self) -> Any:
        if not self._has_weights:
            raise InputError(
                "rotemberg() needs one instrument and one endogenous regressor. Fit with each "
                "instrument alone."
            )
        return self._table.assign(f=self._own_f)


def on_regions(design: ShiftShare) -> tuple[list[str], list[str]]:
    """The notes and the warnings that a fit on the regions would have on its input."""
    regions, sample = design.regions, design.sample
    dropped = notes.dropped_levels(regions.outline, sample, regions.levels)
    found = regions.remarks.notes + notes.on_sample(regions.outline, sample, dropped)
    warnings = regions.remarks.warnings + notes.on_precision(regions.outline, sample)
    return [f"In the regions: {note}" for note in found], warnings
