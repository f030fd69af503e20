"""Weak-instrument tests for linear models with one endogenous regressor."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._core import InputError, __version__

if _TYPE_CHECKING:
    from . import plot
    from ._api import bias_bound, fit, set_threads, ujive
    from ._arrays import fit_arrays
    from ._fit import Fit
    from ._from_model import from_model
    from ._grouped import GroupedDesign, fit_groups
    from ._simulate import fit_many, simulate
    from ._stock_yogo import stock_yogo

__all__ = [
    "Fit",
    "GroupedDesign",
    "InputError",
    "__version__",
    "bias_bound",
    "fit",
    "fit_arrays",
    "fit_groups",
    "fit_many",
    "from_model",
    "plot",
    "set_threads",
    "simulate",
    "stock_yogo",
    "ujive",
]

_MODULES = {
    "._api": ("bias_bound", "fit", "set_threads", "ujive"),
    "._arrays": ("fit_arrays",),
    "._fit": ("Fit",),
    "._from_model": ("from_model",),
    "._grouped": ("GroupedDesign", "fit_groups"),
    "._simulate": ("fit_many", "simulate"),
    "._stock_yogo": ("stock_yogo",),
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
