"""Names for the types that pass between modules."""

from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"
Integers: TypeAlias = "np.ndarray[Any, np.dtype[np.int64]]"
Codes: TypeAlias = "np.ndarray[Any, np.dtype[np.uint32]]"
# A NumPy vector or a pandas Series.
Column: TypeAlias = Any
