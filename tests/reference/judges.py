"""The leave-out analysis of a judge design, from n by n matrices."""

import numpy as np
from scipy import linalg


def _projection(columns):
    basis = linalg.orth(columns, 1e-10)
    return basis @ basis.T


def _power(block, exponent):
    values, vectors = np.linalg.eigh(block)
    kept = values > 1e-8
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T


class LeaveOut:
    """`units` labels each row's cluster."""

    def __init__(self, x, z, controls, units, weights):
        self.root, self.x = np.sqrt(weights), x
        self.z, self.controls = z * self.root[:, None], controls * self.root[:, None]
        self.units = [np.flatnonzero(units == unit) for unit in np.unique(units)]
        self.m_c = np.eye(len(x)) - _projection(self.controls)
        self.m = np.eye(len(x)) - _projection(np.hstack([self.controls, self.z]))
        project, b = self.m_c - self.m, np.zeros_like(self.m)
        for block in (np.ix_(rows, rows) for rows in self.units):
            b[block] = project[block] @ _power(self.m[block], -1)
        self.a = project - b @ self.m
        self.p = self.a @ (x * self.root)

    def refitted_leniency(self):
        """The partialled instruments, times their coefficients without each cluster."""
        columns, leniency = np.hstack([self.z, self.controls]), np.zeros(len(self.x))
        for rows in self.units:
            others = np.delete(columns, rows, 0), np.delete(self.x * self.root, rows)
            effects = linalg.lstsq(*others, 1e-10, lapack_driver="gelsy")[0][: self.z.shape[1]]
            leniency[rows] = self.m_c[rows] @ (self.z @ effects)
        return leniency / self.root

    def _centred(self, u):
        return u - self.root * (self.root @ u) / (self.root @ self.root)

    def moment(self, u):
        """p'(u - mean u), and the units' scores."""
        u, p, v = u * self.root, self._centred(self.p), self.m @ (self.x * self.root)
        partialled, spread = self.m_c @ u, self.a.T @ self._centred(u)
        scores = [
            p[g] @ _power(self.m_c[np.ix_(g, g)], -0.5) @ partialled[g]
            + spread[g] @ _power(self.m[np.ix_(g, g)], -0.5) @ v[g]
            for g in self.units
        ]
        return self.p @ self._centred(u), np.array(scores)

    def estimate(self, y, x):
        (top, of_y), (bottom, of_x), g = self.moment(y), self.moment(x), len(self.units)
        factor = g / (g - 1) if g < len(y) else 1
        return top / bottom, np.linalg.norm(of_y - top / bottom * of_x) * factor**0.5 / abs(bottom)

    def statistic(self, *outcomes):
        tops, scores = map(np.array, zip(*map(self.moment, outcomes), strict=True))
        return tops @ np.linalg.solve(scores @ scores.T, tops)
