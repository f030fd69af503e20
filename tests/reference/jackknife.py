"""The jackknife check from n by n projections, with Imhof's integral on the real line."""

import numpy as np
from numpy.linalg import inv
from scipy import optimize, stats

from .bias import bias_bound
from .model import dummies, power


def _inflated(reference, units, exponent):
    """(I - H_cc)^exponent Z_c, stacked. Units of one size are taken together."""
    members, found = dummies(units).T > 0, np.empty_like(reference.z)
    for size in np.unique(members.sum(1)):
        rows = np.nonzero(members[members.sum(1) == size])[1].reshape(-1, size)
        values, vectors = np.linalg.eigh(
            np.eye(size) - reference.hat[rows[..., None], rows[:, None]]
        )
        powers = np.where(values > 1e-8, np.maximum(values, 1e-8) ** exponent, 0)
        found[rows] = vectors * powers[:, None] @ vectors.swapaxes(1, 2) @ reference.z[rows]
    return found


def _scores(reference, units, exponent):
    return dummies(units).T @ (_inflated(reference, units, exponent) * reference.v[:, 1:])


def variances(reference, estimator, units):
    """Each unit's part as observed, as designed, and with the full inflation."""
    omega = reference.omega(estimator)
    half, whole = (_scores(reference, units, exponent) for exponent in (-0.5, -1))
    designed = dummies(units).T @ (_inflated(reference, units, -0.5) @ omega * reference.z)
    return (half @ omega * half).sum(1), designed.sum(1), (whole @ omega * whole).sum(1)


def terms(parts):
    """The scales and degrees of freedom of the 100 largest, and of one for the rest."""
    shares = np.sort(parts / parts.sum())[::-1]
    found, rest = [(share, 1.0) for share in shares[:100]], shares[100:]
    if rest.any():
        found.append((rest @ rest / rest.sum(), rest.sum() ** 2 / (rest @ rest)))
    return found


def tail(f, terms, kappa, concentration):
    scale, df = np.array([(1 / kappa, kappa), *((-f * share, own) for share, own in terms)]).T
    shift = kappa * concentration
    # The trapezoid rule in log(u), which converges fast for so smooth an integrand.
    step = 0.5 / (20 + np.sqrt(shift + df.sum()))
    a = scale * np.exp(np.arange(-32, 32 if df.sum() < 20 else 16, step))[:, None]
    angle = np.arctan(a) @ df + shift * a[:, 0] / (1 + a[:, 0] ** 2)
    size = np.log1p(a**2) @ df / 2 + shift * a[:, 0] ** 2 / (1 + a[:, 0] ** 2)
    return 0.5 + np.sin(angle / 2) @ np.exp(-size / 2) * step / np.pi


def _gmmf(reference, units):
    """The statistic and its denominator's degrees of freedom, with each score really deleted."""
    scores, g = _scores(reference, units, -1), reference.z.T @ reference.x
    w2 = scores.T @ scores
    wald = g @ inv(w2) @ g
    rises = np.array([g @ inv(w2 - np.outer(s, s)) @ g / wald - 1 for s in scores])
    return wald / len(g) / rises.sum(), 2 / ((rises / rises.sum() - 1 / len(rises)) ** 2).sum()


def tests(reference, estimator, units, clustered, benchmark="ols", tau=0.1):
    """Each that must pass: its statistic, and the tail of its limit."""
    kappa, d = limit(reference, estimator, benchmark, tau)
    if estimator == "gmmf" and reference.k > 1:
        if 2 * reference.k > len(np.unique(units)):
            return [(0.0, lambda f: 1.0)]
        found = [_gmmf(reference, own) for own in [units, np.arange(len(units))][: 1 + clustered]]
        return [(f, stats.ncf(kappa, df, kappa * d).sf) for f, df in found]
    g = reference.z.T @ reference.x
    signal, (half, designed, whole) = (
        g @ reference.omega(estimator) @ g,
        variances(reference, estimator, units),
    )
    return [
        (signal / total.sum(), lambda f, own=own: tail(f, terms(own), kappa, d))
        for total, own in ((half, half), (whole, designed))
    ]


def limit(reference, estimator, benchmark="ols", tau=0.1):
    """The numerator's degrees of freedom and concentration."""
    k, turn = reference.k, np.kron(np.eye(2), power(reference.omega(estimator), 0.5))
    w = turn @ reference.w @ turn
    bound = bias_bound(w, reference.sigma, benchmark, liml=estimator == "liml")
    d = bound / tau
    if k == 2:
        d = optimize.brentq(lambda d: bound / d + np.exp(-d) - tau, 1e-6, 1e6, xtol=1e-13)
    shares = np.linalg.eigvalsh(w[k:, k:]) / np.trace(w[k:, k:])
    return (1 + 2 * d) / (shares @ shares + 2 * d * shares[-1]), d
