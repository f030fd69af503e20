"""All that one fit knows."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from .. import _core
from .._core import InputError
from .._inference.hansen import HansenJ, hansen_j
from .._inference.statistics import Statistics
from .._inference.weak_tests import WeakTests
from .._input.outline import Outline
from .._input.remarks import Remarks
from .._support.checks import require_one
from . import influence, notes, warnings
from .controls import Controls
from .decisions import Decisions
from .shocks import Shocks


class Findings:
    """Of the labels' `levels`, it keeps only those that its notes and tables name."""

    def __init__(
        self,
        core: _core.Fitted,
        outline: Outline,
        levels: Sequence[Any] = (),
        remarks: Remarks | None = None,
        rows: influence.Rows | None = None,
        on_shocks: "Findings | None" = None,
    ) -> None:
        self.statistics = fit = Statistics(core, outline)
        self.tests, self.remarks = WeakTests(fit), remarks or Remarks()
        other = on_shocks.decisions if on_shocks else None
        self.decisions: Decisions = Decisions(fit, self.tests, other)
        self._on_shocks = on_shocks
        self.shocks: Shocks | None = None
        """Those of a shift-share design."""
        self.controls = Controls(fit, levels)
        self.own_estimator: str | None = None
        """The estimator that a table shows, where it comes from a model that is not 2SLS."""
        self._dropped = notes.dropped_levels(outline, fit.sample, levels) if levels else {}
        self._group_labels = None
        if levels and (groups := core.groups()):
            label = outline.terms[-1].label or 0
            self._group_labels = levels[label][groups["code"]].copy(deep=True)
            if self._group_labels.nlevels > 1:
                self._group_labels = self._group_labels.remove_unused_levels()
            else:
                self._group_labels.name = outline.labels[label]
        self._unit_labels: list[list[Any]] = []
        self.dominant: influence.Dominant | None = None
        """The unit that leaves 2SLS unconfirmed, if one does."""
        if rows and (units := core.influential()):
            self._note_units(units, rows)

    def _note_units(self, units: list[list[_core.Influential]], rows: influence.Rows) -> None:
        self._unit_labels = [rows.labels_of(own) for own in units]
        if not any(own and own[0].variance >= influence.DOMINANT for own in units):
            return
        check = self.decisions.check("2sls")
        if self.decisions["2sls"].verdict == "unconfirmed" and not (check and check.is_kernel):
            found, labels = self._influential()
            if found and found[0].variance >= influence.DOMINANT:
                self.dominant = influence.dominant(
                    self.statistics.outline, found[0], labels[0], rows
                )

    def _influential(self) -> tuple[list[_core.Influential], list[Any]]:
        """In the dimension of clusters that decides the check."""
        fit = self.statistics
        check = self.decisions.check("2sls") if fit.may_be_indefinite else None
        is_by_dimension = check and fit.outline.clusters and not check.is_kernel
        dimension = check.dimension % len(fit.sample.clusters) if check and is_by_dimension else 0
        return fit.core.influential()[dimension], self._unit_labels[dimension]

    def influence(self) -> Any:
        fit = self.statistics
        if fit.outline.options.covariance in ("iid", "hac"):
            raise InputError(
                "influence() needs rows or clusters with a variance of their own. Fit with the "
                "default robust covariance, or with cluster=."
            )
        if not fit.core.full_rank:
            raise InputError(fit.why_no_test)
        if all(own.is_kernel for own in fit.core.jackknife("2sls")):
            raise self.tests.no_jackknife()
        return influence.table(fit.outline, *self._influential())

    @cached_property
    def hansen_j(self) -> HansenJ:
        return hansen_j(self.statistics)

    @cached_property
    def warnings(self) -> list[str]:
        return self.warnings_for(self.statistics.estimators[1:])

    def warnings_for(self, estimators: list[str]) -> list[str]:
        fit = self.statistics
        found = self.remarks.warnings + warnings.on_variance(fit) + warnings.on_missing_check(fit)
        if self._on_shocks:
            others = self._on_shocks.warnings_for(estimators)
            found += [f"In the regression on the shocks: {warning}" for warning in others]
        return found + self.decisions.on_level(estimators)

    def notes(self) -> list[str]:
        """All but the warnings."""
        fit = self.statistics
        found = [*self.remarks.notes, *notes.on_sample(fit.outline, fit.sample, self._dropped)]
        found += notes.on_covariance(fit) + notes.on_estimates(fit)
        found += notes.on_controls({name: self.controls.of(name) for name in fit.estimators})
        if fit.several:
            found += notes.on_several(fit, self.tests.reports_simplified)
        if self.hansen_j.df and self.hansen_j.reason:
            found.append(self.hansen_j.reason)
        return found

    def groups(self) -> Any:
        import pandas as pd

        require_one(
            "groups()",
            self.statistics.outline.regressors,
            "For their first stages, see strength().",
        )
        columns = self.statistics.core.groups()
        if columns is None or self._group_labels is None:
            named = ", ".join(self.statistics.outline.names("instrument"))
            raise InputError(
                "groups() needs one categorical instrument, such as C(judge), but this fit has "
                f"{named}."
            )
        del columns["code"]
        columns.setdefault("weight_gmmf", [math.nan] * len(columns["n"]))
        table = pd.DataFrame(columns, index=self._group_labels.copy())
        try:
            return table.sort_index()
        except TypeError:
            return table
