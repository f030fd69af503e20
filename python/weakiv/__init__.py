"""Weak-instrument tests for linear instrumental-variable models."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._core import InputError, __version__

if _TYPE_CHECKING:
    from . import plot
    from ._entry.arrays import fit_arrays
    from ._entry.each import fit_each
    from ._entry.fits import Fits
    from ._entry.formulas import fit
    from ._entry.from_model import from_model
    from ._entry.judges import fit_judges, ujive
    from ._entry.projections import local_projections
    from ._entry.result import Fit
    from ._entry.shift_share import fit_shift_share
    from ._entry.summaries import fit_groups
    from ._entry.utilities import bias_bound, set_threads
    from ._inference.stock_yogo import stock_yogo
    from ._simulation.design import GroupedDesign
    from ._simulation.simulate import fit_many, simulate

__all__ = [
    "Fit",
    "Fits",
    "GroupedDesign",
    "InputError",
    "__version__",
    "bias_bound",
    "fit",
    "fit_arrays",
    "fit_each",
    "fit_groups",
    "fit_judges",
    "fit_many",
    "fit_shift_share",
    "from_model",
    "local_projections",
    "plot",
    "set_threads",
    "simulate",
    "stock_yogo",
    "ujive",
]

_MODULES = {
    "._entry.arrays": ("fit_arrays",),
    "._entry.each": ("fit_each",),
    "._entry.fits": ("Fits",),
    "._entry.projections": ("local_projections",),
    "._entry.formulas": ("fit",),
    "._entry.judges": ("fit_judges", "ujive"),
    "._entry.from_model": ("from_model",),
    "._entry.result": ("Fit",),
    "._entry.shift_share": ("fit_shift_share",),
    "._entry.summaries": ("fit_groups",),
    "._entry.utilities": ("bias_bound", "set_threads"),
    "._inference.stock_yogo": ("stock_yogo",),
    "._simulation.design": ("GroupedDesign",),
    "._simulation.simulate": ("fit_many", "simulate"),
}


def __getattr__(name: str) -> object:
    """Loads each name on first use, which keeps the import quick."""
    if name == "plot":
        return _import_module(".plot", __name__)
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(_import_module(module, __name__), name))
    raise AttributeError(f"module 'weakiv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
