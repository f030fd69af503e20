"""Samples at the boundary of the null, with errors that are tied by space, time or shocks."""

from dataclasses import dataclass, replace

import numpy as np
from boundary_designs import Design, autoregressive, indicators, series, shared
from scipy import sparse, spatial

import weakiv

KM_PER_DEGREE = 111.2


def on_a_map(places, km, reach=50, k=1, kernel="uniform", towns=0, periods=1):
    """On a square of 1,000 km. Errors and instruments are sums of draws within `reach` km."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1000, (places, 2))
    if towns:
        sizes = np.exp(rng.normal(size=towns))
        points = points[rng.choice(towns, places, p=sizes / sizes.sum())]
        points += rng.normal(0, 20, (places, 2))
    points = np.repeat(points, periods, axis=0)
    near = spatial.distance.cdist(points, rng.uniform(-100, 1100, (3000, 2))) <= reach
    near = near / np.sqrt(np.maximum(near.sum(axis=1, keepdims=True), 1))
    mixing = sparse.hstack([sparse.eye_array(len(points)), sparse.csr_array(near)]).tocsr()
    lat, lon = points.T / KM_PER_DEGREE
    conley = {"lat": lat, "lon": lon, "km": km, "kernel": kernel}
    return Design(mixing @ rng.normal(size=(mixing.shape[1], k)), 1.0, mixing, {"conley": conley})


def three_way(*counts, k=1):
    rng = np.random.default_rng(0)
    labels = [rng.integers(count, size=1000) for count in counts]
    mixing = shared(*labels)
    return Design(mixing @ rng.normal(size=(mixing.shape[1], k)), 1.0, mixing, {"cluster": labels})


def firms(units, periods, lags, k=1, by_firm=True):
    """Errors and instruments have a persistent common shock, and perhaps a part for each firm."""
    unit, time = np.divmod(np.arange(units * periods), periods)
    parts = [sparse.eye_array(len(unit)), indicators(time) @ autoregressive(periods, 0.5)]
    mixing = sparse.hstack(parts + [indicators(unit)] * by_firm).tocsr()
    options = {"cluster": unit} if by_firm else {"vcov": "driscoll-kraay", "panel": unit}
    z = mixing @ np.random.default_rng(0).normal(size=(mixing.shape[1], k))
    return Design(z, 1.0, mixing, options | {"lags": lags, "time": time})


@dataclass
class ShiftShare:
    """600 regions with fixed shares. The shocks are redrawn, and errors are shift-share too.

    Industries' sizes are lognormal with this `spread`. Shocks are correlated in groups of `size`.
    """

    count: int
    spread: float
    method: str
    size: int = 1
    k = 1

    def __post_init__(self):
        rng = np.random.default_rng(0)
        sizes = np.exp(self.spread * rng.normal(size=self.count))
        raw = sizes * rng.gamma(0.3, size=(600, self.count))
        self.shares = raw / raw.sum(axis=1, keepdims=True) * rng.uniform(0.5, 1, (600, 1))
        self.group = np.arange(self.count) // self.size
        self.controls = np.linalg.qr(np.column_stack([np.ones(600), self.shares.sum(axis=1)]))[0]

    def _draw(self, rng):
        """The shocks, and two errors."""
        common = rng.normal(size=(self.count, 3))[self.group]
        g, *others = (common + rng.normal(size=(self.count, 3))).T
        return g, *(self.shares @ own + 0.2 * rng.normal(size=600) for own in others)

    def signal(self, estimator, strength=1.0):
        """The first-stage coefficient at which the concentration is ten times `strength`."""
        rng, squares, moments = np.random.default_rng(1), [], []
        for g, v, _ in (self._draw(rng) for _ in range(5000)):
            z = self.shares @ g
            z -= self.controls @ (self.controls.T @ z)
            squares.append(z @ z)
            moments.append(z @ v)
        return np.sqrt(10 * strength) * np.std(moments) / np.mean(squares)

    def fit(self, signal, rng):
        g, v, e = self._draw(rng)
        data = {"y": 0.5 * v + e, "x": signal * self.shares @ g + v}
        options = {"method": self.method, "cluster": "group" if self.size > 1 else None}
        shocks = {"g": g, "group": self.group}
        return weakiv.fit_shift_share(
            "y ~ 1 | x ~ g", data, shares=self.shares, shocks=shocks, **options
        )


def automatic(design):
    return replace(design, options=design.options | {"lags": "auto"})


DEPENDENT = {
    "Conley, 1,000 places, 100 km": lambda: on_a_map(1000, 100),
    "Conley, 2,000 places, 40 km": lambda: on_a_map(2000, 40, reach=20),
    "Conley, 1,000 places, 100 km, k = 3": lambda: on_a_map(1000, 100, k=3),
    "Conley, 1,000 places, Bartlett at 200 km": lambda: on_a_map(1000, 200, kernel="bartlett"),
    "Conley, 1,000 places in 30 towns, 100 km": lambda: on_a_map(1000, 100, towns=30),
    "Conley, 50 places of 10 periods, 100 km": lambda: on_a_map(50, 100, periods=10),
    "Conley, 500 places, 250 km": lambda: on_a_map(500, 250),
    "Conley, 500 places, 500 km": lambda: on_a_map(500, 500),
    "Conley, 500 places, 900 km": lambda: on_a_map(500, 900),
    "Conley, 500 places, Bartlett at 900 km": lambda: on_a_map(500, 900, kernel="bartlett"),
    "Three-way, 30 by 30 by 30 clusters": lambda: three_way(30, 30, 30),
    "Three-way, 50 by 20 by 10 clusters, k = 3": lambda: three_way(50, 20, 10, k=3),
    "Thompson, 50 firms, 12 periods, 2 lags": lambda: firms(50, 12, 2),
    "Thompson, 30 firms, 60 periods, 4 lags": lambda: firms(30, 60, 4),
    "Thompson, 30 firms, 60 periods, 4 lags, k = 3": lambda: firms(30, 60, 4, k=3),
    "Driscoll-Kraay, 30 periods, 3 lags": lambda: firms(20, 30, 3, by_firm=False),
    "Automatic lags, 100 periods": lambda: automatic(series(100, 1, 0)),
    "Automatic lags, 150 persistent periods": lambda: automatic(series(150, 1, 0, rho=0.8)),
    "Automatic lags, 500 very persistent periods": lambda: automatic(series(500, 1, 0, rho=0.9)),
    "Automatic lags, 500 periods": lambda: automatic(series(500, 1, 0)),
    "Automatic lags, 2,000 periods": lambda: automatic(series(2000, 1, 0)),
}
for method in ("bhj", "akm"):
    DEPENDENT |= {
        f"{method}, 200 even shocks": lambda m=method: ShiftShare(200, 0, m),
        f"{method}, 200 uneven shocks": lambda m=method: ShiftShare(200, 1, m),
        f"{method}, 200 very uneven shocks": lambda m=method: ShiftShare(200, 2, m),
        f"{method}, 20 shocks": lambda m=method: ShiftShare(20, 0.5, m),
        f"{method}, 8 shocks": lambda m=method: ShiftShare(8, 0.5, m),
        f"{method}, 200 shocks in 20 clusters": lambda m=method: ShiftShare(200, 1, m, 10),
    }
