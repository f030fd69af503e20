"""How often the instruments of two regressors are called strong at the boundary of the null, and
how often stronger ones are. Arguments pick the designs whose names hold them."""

import sys

import boundary_designs as base
import numpy as np
from boundary_rates import LABELS, Rates, decisions

import weakiv

DESIGNS = {
    "10 groups of 25": lambda: base.groups(10, 25),
    "10 groups of 25, skewed errors": lambda: base.groups(10, 25, skewed=True),
    "10 groups of 1,000": lambda: base.groups(10, 1000),
    "20 clusters, k = 2": lambda: base.clusters(20, 2),
    "30 clusters, k = 5": lambda: base.clusters(30, 5),
    "50 clusters, k = 10": lambda: base.clusters(50, 10),
    "50 unequal clusters, k = 5": lambda: base.clusters(50, 5, spread=1),
    "50 very unequal clusters, k = 5": lambda: base.clusters(50, 5, spread=1.7),
    "30 clusters with crossing effects, k = 5": lambda: base.clusters(
        30, 5, effects=base.crossing(30)
    ),
    "200 skewed rows, k = 3": lambda: base.leverage(200, 3),
    "200 rows in cells of 2, k = 10": lambda: base.independent(200, 10, cell=2),
    "300 weighted rows, k = 5": lambda: base.independent(300, 5, spread=0.5),
    "40 by 15 clusters, k = 4": lambda: base.two_way(40, 15, 4),
    "200 periods, 8 lags, k = 5": lambda: base.series(200, 5, 8),
    "60 rows, k = 30, iid": lambda: base.independent(60, 30, vcov="iid"),
}


class Pair:
    """Two regressors in a design. All three errors share its pattern, so B has a closed form."""

    def __init__(self, design):
        self.design, self.k = design, design.q.shape[1]
        scores = design.mixing.T @ (design.q * design.root * np.reshape(design.sd, (-1, 1)))
        self.values, self.vectors = np.linalg.eigh(scores.T @ scores)

    def bound(self, estimator):
        k, shares = self.k, self.values / self.values.sum()
        if estimator == "gmmf":
            shares = np.full(k, 1 / k)
        if k > 3:
            return max(1 - shares[:2].sum() - shares[0], shares[-2:].sum() + shares[-1] - 1)
        return max(np.sqrt(6) * np.linalg.norm(shares - 1 / 3), np.sqrt(k) * np.linalg.norm(shares))

    def signals(self, estimator, strengths, tau=0.1):
        """Z Pi, with each regressor at so many times the concentration B / tau."""
        sizes = (
            np.full(2, self.values.sum()) if estimator == "2sls" else self.k * self.values[:-3:-1]
        )
        pi = self.vectors[:, :-3:-1] * np.sqrt(sizes * strengths * self.bound(estimator) / tau)
        return self.design.q @ pi / self.design.root

    def fit(self, signals, rng):
        design = self.design
        size = design.mixing.shape[1], 3
        draws = rng.exponential(size=size) - 1 if design.skewed else rng.normal(size=size)
        errors = design.mixing @ draws * np.reshape(design.sd, (-1, 1))
        y, x = errors @ [0.6, 0.6, 0.3], signals + errors[:, 1:]
        return weakiv.fit_arrays(y, x, design.z, **design.options)


def rates(pair, estimator, samples, strengths):
    signals, rng = pair.signals(estimator, strengths), np.random.default_rng(0)
    found = [decisions(pair.fit(signals, rng), estimator) for _ in range(samples)]
    return Rates(*np.mean(found, axis=0))


if __name__ == "__main__":
    columns = [f"{label}: test | strong | no warning | power" for label in LABELS.values()]
    print(f"| Design | {' | '.join(columns)} |\n|---|{'--:|' * 8}")
    for name, make in DESIGNS.items():
        if any(part in name for part in sys.argv[1:] or [""]):
            pair, cells = Pair(make()), []
            for estimator in LABELS:
                # The null is hardest to hold where the other regressor is strong.
                cells += [f"{100 * rate:.1f}" for rate in rates(pair, estimator, 1000, (1, 30))]
                cells.append(f"{100 * rates(pair, estimator, 200, (3, 30)).strong:.0f}")
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
