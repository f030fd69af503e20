"""Several regressors, from n by k matrices and the formulas of docs/several-method.md."""

import numpy as np
from numpy.linalg import eigvalsh, inv, norm, solve
from scipy import linalg, optimize, stats

from .model import independent, orthonormal, power


def imhof_value(k, size, t2, t3, d, alpha):
    c2, c3 = 2 * (t2 + 2 * k * d * size), 8 * (t3 + 3 * k * d * size**2)
    nu = np.append(np.geomspace(1e-7, 1e8, 30_000), 8 * c2**3 / c3**2)
    second = np.minimum(c2, np.cbrt(nu * c3**2 / 8))
    excess = np.sqrt(second / (2 * nu)) * (stats.chi2.isf(alpha, nu) - nu)
    return 1 + d + max(excess.max(), np.sqrt(c2) * stats.norm.isf(alpha)) / k


def traces(blocks):
    return np.einsum("aibi->ab", blocks)


class Several:
    """As `Reference`. The instruments are orthonormal, and `w[a, :, b, :]` is a block of W."""

    def __init__(self, y, x, z, controls, pairs, weights, clusters, counted, small_sample, omega):
        n, count = self.n, self.count = x.shape
        root = np.ones((n, 1)) if weights is None else np.sqrt(np.asarray(weights))[:, None]
        basis = orthonormal(controls * root)
        both = np.column_stack([y, x, z]) * root
        partialled = both - basis @ (basis.T @ both)
        self.data = partialled[:, : count + 1]
        self.q, r = np.linalg.qr(independent(partialled[:, count + 1 :], both[:, count + 1 :]))
        k, self.pairs = self.q.shape[1], pairs
        by_cluster = (n - 1) / n * clusters / (clusters - 1) if clusters and small_sample else 1
        self.plain, self.null_factor, factor = (
            n / (n - counted - used) if small_sample else 1 for used in (k, 0, count)
        )
        self.k, self.factor, self.g = k, factor * by_cluster, self.q.T @ self.data
        self.v = self.data - self.q @ self.g
        self.sigma = self.v.T @ self.v
        w = self.meat(self.q, self.v) * self.plain * by_cluster
        self.is_definite = (
            eigvalsh(w / np.sqrt(np.abs(np.outer(w.diagonal(), w.diagonal()))))[0] > 1e-7
        )
        self.w = w.reshape(count + 1, k, count + 1, k)
        self.omegas = {"2sls": np.eye(k)} | ({} if omega is None else {"gmm": r @ omega @ r.T})
        if self.is_definite:
            self.omegas["gmmf"] = self._nearest_kronecker_factor()

    def meat(self, z, residuals):
        residuals = residuals.reshape(self.n, -1)
        if self.pairs is None:
            return np.kron(residuals.T @ residuals / self.n, z.T @ z)
        scores = np.hstack([z * residual[:, None] for residual in residuals.T])
        return scores.T @ self.pairs @ scores

    def _nearest_kronecker_factor(self):
        omega, w2 = np.eye(self.k), self.w[1:, :, 1:]
        for _ in range(300):
            phi = np.einsum("aibj,ji->ab", w2, omega)
            omega = inv(np.einsum("ab,aibj->ij", inv(phi), w2) * self.k / self.count)
        return omega

    def weighted(self, estimator):
        half = power(self.omegas[estimator], 0.5)
        return half @ self.g, np.einsum("li,aibj,jm->albm", half, self.w, half, optimize=True)

    def statistic(self, estimator):
        g, w = self.weighted(estimator)
        return linalg.eigvalsh((g.T @ g)[1:, 1:], traces(w)[1:, 1:])[0]

    @property
    def f(self):
        least = linalg.eigvalsh((self.g.T @ self.g)[1:, 1:], self.sigma[1:, 1:])[0]
        return least * self.n / self.plain / self.k

    @property
    def kappa(self):
        return 1 + linalg.eigvalsh(self.g.T @ self.g, self.sigma)[0]

    def estimates(self, estimator):
        y, x = self.data[:, 0], self.data[:, 1:]
        if estimator == "ols":
            instruments = fitted = x
        elif estimator == "liml":
            instruments, fitted = x - self.kappa * self.v[:, 1:], x - self.v[:, 1:]
        else:
            instruments = fitted = self.q @ self.omegas[estimator] @ self.g[:, 1:]
        bread = inv(instruments.T @ x)
        u = y - x @ (coef := bread @ instruments.T @ y)
        variance = bread @ self.meat(fitted, u) @ bread.T
        if estimator == "liml" and self.pairs is None:
            variance = u @ u / self.n * bread
        with np.errstate(invalid="ignore"):
            return np.column_stack([coef, np.sqrt(variance.diagonal() * self.factor)])

    def hansen_j(self):
        weight = inv(self.meat(self.q, self.data @ [1, *-self.estimates("2sls")[:, 0]]))
        return 1 / inv(self.g.T @ weight @ self.g)[0, 0]

    def psi(self, estimator, benchmark):
        """Indexed by i, c, and the block's row and column."""
        w = self.weighted(estimator)[1]
        phi = traces(w)[1:, 1:]
        right = power(traces(w), -0.5)
        if benchmark == "ols":
            right = power(self.sigma, -0.5) * linalg.eigvalsh(self.sigma[1:, 1:], phi)[-1] ** 0.5
        return np.einsum("ij,jlam,ac->iclm", power(phi, -0.5), w[1:], right) * self.k**0.5

    def simplified_bounds(self, estimator, benchmark):
        def size(blocks):
            return eigvalsh(np.einsum("iclm,idlm->cd", blocks, blocks))[-1] ** 0.5

        psi, parts = self.psi(estimator, benchmark), self.count + 1
        centred = psi - np.einsum("icll,pq->icpq", psi, np.eye(self.k)) / parts
        return (2 * parts / self.k) ** 0.5 * size(centred), size(psi)

    def searched_bound(self, estimator, benchmark, starts):
        psi, rng = self.psi(estimator, benchmark), np.random.default_rng(0)

        def loss(free):
            f = np.linalg.qr(free.reshape(self.k, -1))[0]
            forms = f.T @ psi @ f
            h = np.einsum("icll->ic", psi) - np.einsum("icpp->ic", forms)
            return -norm(h - np.einsum("pcip->ic", forms), 2) / self.k**0.5

        draws = rng.normal(size=(starts, self.k * self.count))
        return -min(optimize.minimize(loss, start).fun for start in draws)

    def critical_value(self, estimator, bound, tau, alpha):
        w2 = self.weighted(estimator)[1][1:, :, 1:]
        turn = np.kron(power(traces(w2), -0.5), np.eye(self.k))
        s = self.k * turn @ w2.reshape(turn.shape) @ turn
        t2, t3 = (eigvalsh(traces(power.reshape(w2.shape)))[-1] for power in (s @ s, s @ s @ s))
        return imhof_value(self.k, eigvalsh(s)[-1], t2, t3, bound / tau, alpha)

    def tolerances(self, estimator):
        """For each regressor, the factor on tau against OLS."""
        phi, sv = traces(self.weighted(estimator)[1])[1:, 1:], self.sigma[1:, 1:]
        return np.sqrt(linalg.eigvalsh(sv, phi)[-1] / sv.diagonal() / inv(phi).diagonal())

    def covariance(self, combination, impose_null=False):
        if impose_null and self.pairs is not None:
            return self.meat(self.q, self.data @ combination) * self.null_factor
        return np.einsum("a,aibj,b->ij", combination, self.w, combination)

    def criterion(self, combination, impose_null=False):
        moment = self.g @ combination
        return moment @ solve(self.covariance(combination, impose_null), moment)

    def kleibergen_paap(self):
        gx = self.g[:, 1:]
        vectors = linalg.eigh(gx.T @ gx, self.sigma[1:, 1:])[1]
        b, a = np.append(0, vectors[:, 0]), linalg.null_space((gx @ vectors[:, 1:]).T)
        h = a.T @ self.g @ b
        meats = self.covariance(b) * self.k, self.meat(self.q, self.data @ b)
        return [h @ solve(a.T @ meat @ a, h) for meat in meats]

    def strength(self):
        rows = []
        for j, own in enumerate(np.eye(self.count + 1)[1:], start=1):
            others, left = [i for i in range(1, self.count + 1) if i != j], own.copy()
            left[others] = -np.linalg.lstsq(self.g[:, others], self.g[:, j])[0]
            signal, conditional = norm(self.g[:, j]) ** 2, self.criterion(left)
            parts = norm(self.data[:, j]) ** 2, traces(self.w)[j, j]
            rows.append([*(signal / np.array(parts)), conditional / (self.k - self.count + 1)])
        return rows
