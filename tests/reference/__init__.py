"""A dense and literal NumPy reading of the paper: explicit dummies, and a search over beta."""

from .bias import bias_bound, critical_value
from .model import Reference, dummies, kernel

__all__ = ["Reference", "bias_bound", "critical_value", "dummies", "kernel"]
