"""Samples at the boundary of the weak-instrument null, in designs of the sizes that users have."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, optimize, sparse

import weakiv


def indicators(labels):
    codes = np.unique(labels, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def shared(*labels):
    """Errors whose variance is split equally between the row and each of its clusters."""
    parts = [sparse.eye_array(len(labels[0])), *map(indicators, labels)]
    return sparse.hstack(parts).tocsr() / np.sqrt(len(parts))


def autoregressive(periods, rho, units=1):
    lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    return sparse.kron(sparse.eye_array(units), np.linalg.cholesky(rho**lags)).tocsr()


@dataclass
class Design:
    """Fixed instruments, with errors whose variance and endogeneity differ across rows."""

    z: np.ndarray
    sd: np.ndarray | float = 1.0
    mixing: sparse.csr_array | None = None
    """From independent draws to each row's error."""
    options: dict = field(default_factory=dict)
    skewed: bool = False

    def __post_init__(self):
        (n, self.k), effects = self.z.shape, self.options.get("fixed_effects", [])
        self.root = np.sqrt(self.options.get("weights", np.ones(n)))[:, None]
        if self.mixing is None:
            self.mixing = sparse.eye_array(n).tocsr()
        controls = np.column_stack([np.ones(n), *(indicators(e).toarray() for e in effects)])
        self.controls = linalg.orth(controls * self.root)
        self.q = np.linalg.qr(self._partialled(self.z * self.root))[0]
        self.slope = 0.5 + 0.4 * np.tanh(self.q[:, :1] * n**0.5)

    def _partialled(self, columns):
        return columns - self.controls @ (self.controls.T @ columns)

    def _limit(self, estimator):
        """The population's bias bound, and the spectrum of its W2."""
        spread = self.root * np.reshape(self.sd, (-1, 1))
        own, tied = (self.mixing.T @ (self.q * spread * s) for s in (1, self.slope))
        w12, w2 = tied.T @ own, own.T @ own
        w = np.block([[tied.T @ tied + w2, w12], [w12.T, w2]])
        moments = [[self.slope**2 + 1, self.slope], [self.slope, 1]]
        sigma = [[np.mean(spread**2 * m) for m in row] for row in moments]
        values, vectors = np.linalg.eigh(w2)
        if estimator == "gmmf":
            whiten = np.kron(np.eye(2), vectors / np.sqrt(values))
            w = whiten.T @ w @ whiten
        return weakiv.bias_bound((w + w.T) / 2, sigma), values, vectors

    def signal(self, estimator, strength=1.0, tau=0.1):
        """Z pi, at `strength` times the concentration B / tau, for "2sls" or "gmmf"."""
        bound, values, vectors = self._limit(estimator)
        pi = vectors @ np.sqrt(values)
        if estimator == "2sls":
            pi = vectors[:, -1] * np.sqrt(values.sum())
        return self.q @ pi * np.sqrt(strength * bound / tau) / self.root[:, 0]

    def draw(self, signal, rng):
        """y and x, with a true coefficient of zero."""
        size = self.mixing.shape[1], 2
        draws = rng.exponential(size=size) - 1 if self.skewed else rng.normal(size=size)
        v, e = (self.mixing @ draws).T * self.sd
        return self.slope[:, 0] * v + e, signal + v

    def fit(self, signal, rng):
        return weakiv.fit_arrays(*self.draw(signal, rng), self.z, **self.options)


@dataclass
class Binary(Design):
    """x is one with a probability of `rate` plus the signal, which so sets its variance."""

    rate: float = 0.5

    def signal(self, estimator, strength=1.0, tau=0.1):
        leniency = self.z @ np.linspace(0, 1, self.z.shape[1] + 1)[1:]
        leniency -= leniency.mean()

        def excess(size):
            chance = self.rate + size * leniency
            self.sd = np.sqrt(chance * (1 - chance))
            bound, values, vectors = self._limit(estimator)
            squares = (size * leniency @ self.q @ vectors) ** 2
            found = (
                squares.sum() / values.sum() if estimator == "2sls" else np.mean(squares / values)
            )
            return found - strength * bound / tau

        size = optimize.brentq(excess, 0, 1.99 * self.rate)
        excess(size)
        return size * leniency

    def draw(self, signal, rng):
        x = (rng.random(len(signal)) < self.rate + signal).astype(float)
        v = x - self.rate - signal
        return self.slope[:, 0] * v + self.sd * rng.normal(size=len(x)), x


def groups(count, rows, kind=Design, **settings):
    label = np.repeat(np.arange(count), rows)
    sd = np.exp(np.random.default_rng(0).normal(size=count) / 2)
    return kind(np.eye(count)[label][:, 1:], sd[label], **settings)


def clusters(count, k, spread=0.0, effects=None, skewed=False):
    """Cluster sizes are lognormal with this `spread`. `effects` gives labels from the clusters."""
    rng = np.random.default_rng(0)
    sizes = np.ceil(10 * np.exp(spread * rng.normal(size=count))).astype(int)
    label = np.repeat(np.arange(count), sizes)
    z = rng.normal(size=(count, k))[label] + rng.normal(size=(len(label), k))
    options = {"cluster": label}
    if effects:
        options["fixed_effects"] = [effects(label, rng)]
    return Design(z, 1.0, shared(label), options, skewed)


def leverage(rows, k):
    """Lognormal instruments, with errors that are larger where the instruments are."""
    z = np.exp(np.random.default_rng(0).normal(size=(rows, k)))
    return Design(z, np.sqrt(1 + z.mean(1)))


def independent(rows, k, cell=None, spread=None, **options):
    """With an effect whose cells have `cell` rows, or lognormal weights with this `spread`."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(rows, k))
    if cell:
        options["fixed_effects"] = [np.arange(rows) // cell]
    if spread:
        options["weights"] = np.exp(spread * rng.normal(size=rows))
    return Design(z, 1.0 if "vcov" in options else 0.5 + np.abs(z[:, 0]), options=options)


def two_way(first, second, k):
    rng, labels = np.random.default_rng(0), np.divmod(np.arange(first * second), second)
    mixing = shared(*labels)
    return Design(mixing @ rng.normal(size=(mixing.shape[1], k)), 1.0, mixing, {"cluster": labels})


def series(periods, k, lags, rho=0.5, units=1, judges=False):
    """Autoregressive errors and instruments. With `judges`, the instruments are the units."""
    mixing, (unit, time) = (
        autoregressive(periods, rho, units),
        np.divmod(np.arange(units * periods), periods),
    )
    z = mixing @ np.random.default_rng(0).normal(size=(units * periods, k))
    options = {"lags": lags, "time": time, "panel": unit if units > 1 else None}
    return Design(np.eye(units)[unit][:, 1:] if judges else z, 1.0, mixing, options)


def one_treated(count):
    label = np.repeat(np.arange(count), 30)
    return Design((label > 0)[:, None] * 1.0, 1.0, shared(label), {"cluster": label})


def uneven_judges(lags):
    judge = np.repeat(np.arange(20), [20] * 15 + [300] * 5)
    return Design(np.eye(20)[judge][:, 1:], options={"lags": lags, "panel": judge})


def weighted_clusters(count, k, spread):
    """Clusters of five rows, each with one lognormal weight."""
    rng, label = np.random.default_rng(0), np.repeat(np.arange(count), 5)
    z = rng.normal(size=(count, k))[label] + rng.normal(size=(len(label), k))
    weights = np.exp(spread * rng.normal(size=count))[label]
    return Design(z, 1.0, shared(label), {"cluster": label, "weights": weights})


def nested(label, rng):
    return label


def crossing(size):
    return lambda label, rng: rng.permutation(len(label)) // size


DESIGNS = {
    "10 groups of 25": lambda: groups(10, 25),
    "50 groups of 20": lambda: groups(50, 20),
    "20 clusters, k = 1": lambda: clusters(20, 1),
    "20 clusters, k = 5": lambda: clusters(20, 5),
    "50 clusters, k = 10": lambda: clusters(50, 10),
    "200 clusters, k = 10": lambda: clusters(200, 10),
    "50 unequal clusters, k = 1": lambda: clusters(50, 1, spread=1),
    "50 unequal clusters, k = 5": lambda: clusters(50, 5, spread=1),
    "200 skewed rows, k = 1": lambda: leverage(200, 1),
    "1,000 skewed rows, k = 5": lambda: leverage(1000, 5),
    "10 groups of 1,000": lambda: groups(10, 1000),
    "30 clusters with nested effects, k = 5": lambda: clusters(30, 5, effects=nested),
    "30 clusters with crossing effects, k = 5": lambda: clusters(30, 5, effects=crossing(30)),
    "200 rows in cells of 2, k = 10": lambda: independent(200, 10, cell=2),
    "200 rows in cells of 5, k = 10": lambda: independent(200, 10, cell=5),
    "300 weighted rows, k = 5": lambda: independent(300, 5, spread=0.5),
    "10 groups of 25, skewed errors": lambda: groups(10, 25, skewed=True),
    "30 clusters, k = 1, skewed errors": lambda: clusters(30, 1, skewed=True),
    "20 judges of 120, binary x": lambda: groups(20, 120, Binary),
    "20 judges of 300, binary x with a mean of 0.2": lambda: groups(20, 300, Binary, rate=0.2),
    "20 by 20 clusters, k = 1": lambda: two_way(20, 20, 1),
    "40 by 15 clusters, k = 3": lambda: two_way(40, 15, 3),
    "100 periods, 6 lags, k = 1": lambda: series(100, 1, 6),
    "200 periods, 8 lags, k = 5": lambda: series(200, 5, 8),
    "20 units of 20 periods, 6 lags, k = 5": lambda: series(20, 5, 6, units=20),
    "15 judges as units of 80 periods, 12 lags": lambda: series(80, 1, 12, 0.3, 15, judges=True),
    "60 rows, k = 30, iid": lambda: independent(60, 30, vcov="iid"),
    "50 groups of 20, 1 lag": lambda: replace(groups(50, 20), options={"lags": 1}),
    "200 skewed rows, 1 lag, k = 1": lambda: replace(leverage(200, 1), options={"lags": 1}),
    "20 uneven judges as units, 4 lags": lambda: uneven_judges(4),
    "50 clusters, one of them treated": lambda: one_treated(50),
    "5 clusters, k = 1": lambda: clusters(5, 1),
    "12 clusters, k = 3": lambda: clusters(12, 3),
    "30 very unequal clusters, k = 1": lambda: clusters(30, 1, spread=2),
    "50 very unequal clusters, k = 5": lambda: clusters(50, 5, spread=1.7),
    "300 rows, very unequal weights, k = 1": lambda: independent(300, 1, spread=2),
    "300 rows, very unequal weights, k = 5": lambda: independent(300, 5, spread=2),
    "30 clusters crossed by cells of 2, k = 5": lambda: clusters(30, 5, effects=crossing(2)),
    "50 clusters, k = 25": lambda: clusters(50, 25),
    "100 clusters, k = 25": lambda: clusters(100, 25),
}

# Many instruments and unequal weights, for samples with no first stage at all.
NOISE = {
    "150 weighted clusters, k = 95": lambda: weighted_clusters(150, 95, 1),
    "120 weighted clusters, k = 40": lambda: weighted_clusters(120, 40, 1),
    "120 very unequally weighted clusters, k = 40": lambda: weighted_clusters(120, 40, 2),
    "100 very unequally weighted clusters, k = 15": lambda: weighted_clusters(100, 15, 2),
    "400 rows, very unequal weights, k = 60": lambda: independent(400, 60, spread=2),
}
