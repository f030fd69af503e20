"""The model as the core reads it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from .. import _core
from .._core import InputError
from .._support import memory
from .._support.types import Codes, Floats, Integers
from .options import Options

Role = Literal["effect", "control", "instrument"]
# Tests set this, to force sparse or dense algebra. None chooses by the fill.
SPARSE: bool | None = None


class CoreTerm(NamedTuple):
    name: str
    role: Role
    label: int | None
    numeric: int | None
    has_reference: bool = False
    """Whether some of its levels were left out on purpose."""
    is_slope: bool = False
    """Whether it is an effect's slope, which the core takes as a control that it can absorb."""
    pattern: str = ""
    """For a shown control with a label, the name of each level's coefficient."""

    @property
    def written_as(self) -> Role:
        return "effect" if self.is_slope else self.role


class Exposures(NamedTuple):
    """The shares in compressed rows, with each shock's name and cluster."""

    starts: list[int]
    shocks: Codes
    shares: Floats
    names: list[str]
    clusters: list[int]
    clustered_by: str | None


class Outline(NamedTuple):
    """The model in names alone, which is all that a fit keeps of it."""

    numeric: tuple[str, ...]
    labels: tuple[str, ...]
    terms: tuple[CoreTerm, ...]
    intercept: bool
    options: Options
    weights: int | None = None
    clusters: tuple[int, ...] = ()
    time: int | None = None
    panel: int | None = None
    covariates: tuple[int, ...] = ()
    endogenous: int = 1
    """The regressors, which follow y among the numeric columns."""
    source: Literal["memory", "stream", "summaries"] = "memory"
    outcomes: int = 1
    """Those after the first follow the regressors. The core gives a fit for each."""
    shown: tuple[int, ...] | None = None
    """The terms whose coefficients are kept, with the constant's."""
    coordinates: tuple[int, ...] = ()

    def columns_of(self, outcome: int) -> list[int]:
        """The numeric columns that a model with that outcome alone has."""
        others = range(1 + self.endogenous, self.endogenous + self.outcomes)
        rest = (j for j in range(1, len(self.numeric)) if j not in others)
        return [others[outcome - 1] if outcome else 0, *rest]

    def of_outcome(self, outcome: int) -> "Outline":
        if self.outcomes == 1:
            return self
        columns = self.columns_of(outcome)
        place: dict[int | None, int] = {old: new for new, old in enumerate(columns)}
        return self._replace(
            numeric=tuple(self.numeric[j] for j in columns),
            terms=tuple(term._replace(numeric=place.get(term.numeric)) for term in self.terms),
            weights=place.get(self.weights),
            coordinates=tuple(place[j] for j in self.coordinates),
            outcomes=1,
        )

    @property
    def regressors(self) -> list[str]:
        return list(self.numeric[1 : 1 + self.endogenous])

    def names(self, role: Role) -> list[str]:
        return [term.name for term in self.terms if term.written_as == role]

    @property
    def has_constant(self) -> bool:
        return self.intercept or any(term.role == "effect" for term in self.terms)

    def model(
        self,
        levels: Sequence[int] = (),
        clock: "Integers | None" = None,
        exposures: Exposures | None = None,
    ) -> _core.Model:
        options, instruments = self.options, [t for t in self.terms if t.role == "instrument"]
        if (root := options.weight_root) is not None:
            if named := [term.name for term in instruments if term.label is not None]:
                raise InputError(
                    f"weight_matrix needs numeric instruments, but '{named[0]}' is categorical. "
                    "Write out its dummies as columns."
                )
            if len(root) != len(instruments):
                raise InputError(
                    f"weight_matrix is {len(root)} by {len(root)}, but there are "
                    f"{len(instruments)} instruments. Give it a row and a column for each."
                )
        return _core.Model(self, levels, clock, exposures, memory.available(), SPARSE)
