"""Critical values for millions of replications.

SciPy's quantile costs more than a whole replication, so it is interpolated on fixed tiles. The
nodes depend on nothing but alpha, so a value never depends on the others in its run.
"""

from functools import lru_cache

import numpy as np

from .. import _core
from .._support.types import Floats
from .critical import scaled_quantile

_TOLERANCE = 1e-11
# Tiles are one wide in log2(df) and in log2(1 + noncentrality). This many span the second.
_SPAN = 32


@lru_cache(maxsize=4096)
def _tile(alpha: float, tile: int) -> "Floats | None":
    """Chebyshev coefficients of the quantile over the mean, unless they converge too slowly."""
    order, (row, column) = _core.TILE_ORDER, divmod(tile, _SPAN)
    angles = np.pi * (np.arange(order) + 0.5) / order
    nodes = (np.cos(angles) + 1) / 2
    df = 2 ** (row + nodes)[:, None]
    threshold = (2 ** (column + nodes) - 1) / df
    values = scaled_quantile(alpha, df, threshold) / (1 + threshold)
    transform = np.cos(np.arange(order)[:, None] * angles) * 2 / order
    transform[0] /= 2
    coefficients = np.einsum("ia,ab,jb->ij", transform, values, transform)
    tail = np.abs(coefficients[-1]).sum() + np.abs(coefficients[:, -1]).sum()
    return coefficients if tail < _TOLERANCE * values.min() else None


def critical_values(alpha: float, df: Floats, threshold: Floats) -> Floats:
    """Patnaik's critical values, to 1e-10. NaN stays NaN."""
    u = np.log2(np.fmax(df, 1))
    w = np.fmin(np.log2(1 + np.fmax(df * threshold, 0)), _SPAN - 1)
    row, column = np.floor(u), np.floor(w)
    tile = (row * _SPAN + column).astype(np.int64)
    present = np.bincount(tile) > 0
    # The last column holds whatever lies beyond the others.
    tiles = [_tile(alpha, t) if (t + 1) % _SPAN else None for t in np.flatnonzero(present).tolist()]
    failed = np.full((_core.TILE_ORDER,) * 2, np.nan)
    table = np.array([failed if found is None else found for found in tiles]).ravel()
    which = (np.cumsum(present) - 1)[tile]
    values = _core.evaluate_tiles(table, which, 2 * (u - row) - 1, 2 * (w - column) - 1)
    values *= 1 + threshold
    if any(found is None for found in tiles):
        direct = np.isnan(values)
        values[direct] = scaled_quantile(alpha, df[direct], threshold[direct])
    return values
