"""The paper's statistics from n by k matrices, with every covariance as an n by n kernel."""

from functools import cached_property

import numpy as np
from numpy.linalg import inv, solve
from scipy import linalg

from .bias import bias_bound, critical_value


def dummies(*labels):
    codes = np.unique(np.column_stack(labels), axis=0, return_inverse=True)[1].ravel()
    return np.eye(codes.max() + 1)[codes]


def _same(labels):
    return np.equal.outer(np.asarray(labels), np.asarray(labels))


def kernel(n, clusters=(), lags=None, time=None, panel=None):
    """The weight of each pair of rows in the meat."""
    if clusters:
        same = np.logical_or.reduce([_same(labels) for labels in clusters])
        return np.where(same, 1.0, 0.0 if lags is None else kernel(n, (), lags, time))
    if lags is None:
        return np.eye(n)
    together = np.ones((n, n)) if panel is None else _same(panel)
    time = np.tril(together).sum(axis=1) if time is None else np.asarray(time)
    return together * np.clip(1 - np.abs(np.subtract.outer(time, time)) / (lags + 1), 0, None)


def conley_kernel(lat, lon, km, kernel="uniform"):
    lat, lon = np.radians(np.asarray(lat, float)), np.radians(np.asarray(lon, float))
    north, east = (np.sin(np.subtract.outer(own, own) / 2) ** 2 for own in (lat, lon))
    haversine = np.minimum(north + np.outer(np.cos(lat), np.cos(lat)) * east, 1)
    distance = 2 * 6371 * np.arcsin(np.sqrt(haversine))
    return (distance <= km) * (1 - distance / km if kernel == "bartlett" else 1.0)


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T


def spanning(columns):
    """The positions of well-scaled columns that span them all, by a pivoted factor."""
    gram = columns.T @ columns
    _, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-11 * gram.diagonal().max(initial=0))
    return pivots[:rank] - 1


def orthonormal(columns):
    return np.linalg.qr(columns[:, spanning(columns)])[0] if columns.size else columns


def independent(z, raw):
    """The columns that are not combinations of earlier ones."""
    kept, basis = [], z[:, :0]
    for j in np.flatnonzero(raw.any(axis=0)):
        left = z[:, j] - basis @ (basis.T @ z[:, j])
        left -= basis @ (basis.T @ left)
        if np.linalg.norm(left) > 1e-9 * np.linalg.norm(raw[:, j]):
            kept, basis = [*kept, j], np.column_stack([basis, left / np.linalg.norm(left)])
    return z[:, kept]


class Reference:
    """`pairs` is the kernel, or None for iid errors. `counted` is L, if not the controls' rank."""

    def __init__(
        self,
        y,
        x,
        z,
        controls,
        pairs,
        weights=None,
        clusters=None,
        counted=None,
        small_sample=True,
        omega=None,
    ):
        n = self.n = len(y)
        root = np.ones((n, 1)) if weights is None else np.sqrt(np.asarray(weights))[:, None]
        basis = orthonormal(controls * root)
        both = np.column_stack([y, x, z]) * root
        partialled = both - basis @ (basis.T @ both)
        y, x = self.y, self.x = partialled[:, :2].T
        z = self.z = independent(partialled[:, 2:], both[:, 2:])
        k, rank = z.shape[1], basis.shape[1] if counted is None else counted
        self.k, self.pairs = k, pairs

        by_cluster = (n - 1) / n * clusters / (clusters - 1) if clusters and small_sample else 1
        plain, self.null_factor, self.factor = (
            n / (n - rank - used) if small_sample else 1 for used in (k, 0, 1)
        )
        self.factor *= by_cluster
        self.project = z @ solve(z.T @ z, z.T)
        self.basis, self.df = basis, n - rank - k
        self.v = partialled[:, :2] - self.project @ partialled[:, :2]
        self.sigma = self.v.T @ self.v / n
        self.w = self._repaired(self.meat(z, self.v)) * plain * by_cluster / n
        self.f = x @ self.project @ x / (k * self.sigma[1, 1] * plain)
        self.omegas = {"2sls": inv(z.T @ z / n), "gmmf": inv(self.w[k:, k:])}
        self.omegas |= {} if omega is None else {"gmm": omega}

    @cached_property
    def hat(self):
        return self.project + self.basis @ self.basis.T

    def meat(self, z, residuals):
        residuals = residuals.reshape(self.n, -1)
        if self.pairs is None:
            return np.kron(residuals.T @ residuals / self.n, z.T @ z)
        scores = np.hstack([z * residual[:, None] for residual in residuals.T])
        return scores.T @ self.pairs @ scores

    def _repaired(self, w):
        """Clips the Schur complement of W2, with orthonormal instruments."""
        k, turn = self.k, np.kron(np.eye(2), power(self.z.T @ self.z, -0.5))
        w = turn @ w @ turn
        self.w2_is_definite = np.linalg.eigvalsh(w[k:, k:])[0] > 1e-6 * np.trace(w[k:, k:]) / k
        if self.w2_is_definite:
            values, vectors = np.linalg.eigh(w[:k, :k] - w[:k, k:] @ solve(w[k:, k:], w[k:, :k]))
            w[:k, :k] -= vectors * np.minimum(values, 0) @ vectors.T
        return inv(turn) @ w @ inv(turn)

    def omega(self, estimator):
        return self.omegas["2sls" if estimator == "liml" else estimator]

    def statistic(self, estimator):
        omega, zx = self.omegas[estimator], self.z.T @ self.x
        return zx @ omega @ zx / (self.n * np.trace(self.w[self.k :, self.k :] @ omega))

    @property
    def kappa(self):
        both = np.column_stack([self.y, self.x])
        return linalg.eigvalsh(both.T @ both, self.v.T @ self.v)[0]

    def estimate(self, estimator):
        y, x, z = self.y, self.x, self.z
        if estimator == "ols":
            instrument = fitted = x
        elif estimator == "liml":
            instrument, fitted = x - self.kappa * self.v[:, 1], self.project @ x
        else:
            instrument = fitted = z @ self.omegas[estimator] @ z.T @ x
        coef = instrument @ y / (instrument @ x)
        u = y - coef * x
        variance = self.meat(fitted[:, None], u).item() / (instrument @ x) ** 2
        if estimator == "liml" and self.pairs is None:
            variance = u @ u / self.n / (instrument @ x)
        return coef, np.sqrt(variance * self.factor) if variance >= 0 else np.nan

    def test(self, estimator, benchmark, tau=0.1, alpha=0.05):
        """The bias bound and the critical value."""
        turn = np.kron(np.eye(2), power(self.omega(estimator), 0.5))
        w = turn @ self.w @ turn
        bound = bias_bound(w, self.sigma, benchmark, liml=estimator == "liml")
        return bound, critical_value(w[self.k :, self.k :], bound / tau, alpha)

    def hansen_j(self):
        y, x, z = self.y, self.x, self.z
        weight = inv(self.meat(z, y - self.estimate("2sls")[0] * x))
        instrument = z @ weight @ z.T @ x
        moment = z.T @ (y - instrument @ y / (instrument @ x) * x)
        return moment @ weight @ moment

    def null_covariance(self, beta, impose_null):
        """Of the moments of y - beta x, and of x."""
        if impose_null and self.pairs is not None:
            residuals = np.column_stack([self.y - beta * self.x, self.x])
            return self.meat(self.z, residuals) * self.null_factor
        turn = np.kron([[1, -beta], [0, 1]], np.eye(self.k))
        return turn @ self.w @ turn.T * self.n

    def robust_statistics(self, beta, impose_null):
        """Anderson-Rubin, and the conditional likelihood ratio."""
        k, s = self.k, self.null_covariance(beta, impose_null)
        g, weight = self.z.T @ (self.y - beta * self.x), inv(s[:k, :k])
        d = self.z.T @ self.x - s[k:, :k] @ weight @ g
        total, score = g @ weight @ g, (g @ weight @ d) ** 2 / (d @ weight @ d)
        r = d @ np.linalg.pinv(s[k:, k:] - s[k:, :k] @ weight @ s[:k, k:]) @ d
        return total / k, (total - r + np.sqrt(abs((total - r) ** 2 + 4 * r * score))) / 2
