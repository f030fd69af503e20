"""The jackknife test from n by n projections, with each unit's score really deleted."""

import numpy as np
from numpy.linalg import inv
from scipy import optimize, stats

from .bias import bias_bound
from .model import power


def _f(w2, g, omega):
    omega = inv(w2) if omega is None else omega
    return g @ omega @ g / np.trace(w2 @ omega)


def deflated(reference, estimator, units):
    """The statistic, and its denominator's degrees of freedom."""
    z, v, scores = reference.z, reference.v[:, 1], []
    for rows in (np.flatnonzero(units == unit) for unit in np.unique(units)):
        values, vectors = np.linalg.eigh(np.eye(len(rows)) - reference.hat[np.ix_(rows, rows)])
        values, vectors = values[values > 1e-8], vectors[:, values > 1e-8]
        scores.append(z[rows].T @ (vectors / np.sqrt(values)) @ vectors.T @ v[rows])
    scores, g = np.array(scores), z.T @ reference.x
    omega = None if estimator == "gmmf" else reference.omega(estimator)
    w2 = scores.T @ scores
    f = _f(w2, g, omega)
    rises = np.array([_f(w2 - np.outer(s, s), g, omega) / f - 1 for s in scores])
    return f / rises.sum(), 2 / ((rises / rises.sum() - 1 / len(rises)) ** 2).sum()


def critical_value(reference, estimator, denominator_df, benchmark="ols", tau=0.1, alpha=0.05):
    """`denominator_df` is a function of the numerator's."""
    k, turn = reference.k, np.kron(np.eye(2), power(reference.omega(estimator), 0.5))
    w = turn @ reference.w @ turn
    bound = bias_bound(w, reference.sigma, benchmark, liml=estimator == "liml")
    d = bound / tau
    if k == 2:
        d = optimize.brentq(lambda d: bound / d + np.exp(-d) - tau, 1e-6, 1e6, xtol=1e-13)
    shares = np.linalg.eigvalsh(w[k:, k:]) / np.trace(w[k:, k:])
    kappa = (1 + 2 * d) / (shares @ shares + 2 * d * shares[-1])
    return stats.ncf.isf(alpha, kappa, denominator_df(kappa), kappa * d)
