"""Weak-instrument tests for linear models with one endogenous regressor."""

from . import plot
from ._api import bias_bound, fit, set_threads, ujive
from ._arrays import fit_arrays
from ._core import InputError, __version__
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
