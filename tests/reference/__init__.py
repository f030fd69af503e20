"""A dense and literal NumPy reading of the paper: explicit dummies, and a search over beta."""

from .bias import bias_bound, critical_value
from .model import Reference, dummies, kernel
from .several import Several, imhof_value

__all__ = [
    "Reference",
    "Several",
    "bias_bound",
    "critical_value",
    "dummies",
    "imhof_value",
    "kernel",
]
