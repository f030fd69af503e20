"""How often the 95% robust set of `fit_judges` covers, and how often its other 5% tests reject.

Effects differ across cases, and with the judges' leniency, so the target is the estimand of the
leave-out estimator: a weighted mean of them. With irrelevant judges, any value is.
"""

from typing import NamedTuple

import numpy as np

import weakiv

STRENGTHS = {"irrelevant": 0.0, "weak": 1.5, "moderate": 12.0, "strong": 100.0}


class Design(NamedTuple):
    judges: int
    cells: int
    """In each court."""
    sizes: tuple[int, int]
    """The fewest and the most cases in a cell."""
    courts: int = 1
    shift: int = 0
    """The cases that go to one judge together, and share their errors."""
    by_cell: bool = False
    """Whether a cell is a cluster, whose cases share their errors unequally."""
    weighted: bool = False

    def layout(self):
        rng = np.random.default_rng(0)
        sizes = rng.integers(self.sizes[0], self.sizes[1] + 1, self.courts * self.cells)
        cell = np.repeat(np.arange(len(sizes)), sizes * max(self.shift, 1))
        unit = np.arange(len(cell)) // max(self.shift, 1)
        each = self.judges // self.courts
        judge = cell // self.cells * each + rng.integers(0, each, len(cell))[unit]
        weight = np.exp(rng.normal(size=len(cell)) / 2 * self.weighted)
        cluster = cell if self.by_cell else unit
        return {"cell": cell, "judge": judge, "cluster": cluster, "weight": weight}

    def fit(self, data):
        cluster = "cluster" if self.shift or self.by_cell else None
        formula, options = "y ~ 1 | cell | x ~ C(judge)", {"covariates": ["a", "b"]}
        return weakiv.fit_judges(formula, data, cluster=cluster, weights="weight", **options)


DESIGNS = {
    "6 judges, cells of 20": Design(6, 30, (20, 20)),
    "6 judges, cells of 2 to 4": Design(6, 200, (2, 4)),
    "6 judges, 120 shifts of 5": Design(6, 15, (8, 8), shift=5),
    "20 judges, weights": Design(20, 10, (20, 40), 2, weighted=True),
    "100 judges, cells of 2 to 4": Design(100, 30, (2, 4), 10),
    "100 judges, cells of 2 to 4, weights": Design(100, 30, (2, 4), 10, weighted=True),
    "40 judges, cells of 2 to 4 shifts, weights": Design(40, 25, (2, 4), 4, 3, weighted=True),
    "20 judges, 40 cells as clusters": Design(20, 20, (10, 30), 2, by_cell=True),
    "6 judges, 30 shifts of 20": Design(6, 1, (30, 30), shift=20),
    "10 judges, 12 cells as clusters": Design(10, 12, (40, 60), by_cell=True),
    "6 judges, 6 cells as clusters": Design(6, 6, (80, 120), by_cell=True),
    "3 judges, cells of 20": Design(3, 30, (20, 20)),
}


def rates(design, strength, samples):
    """The shares of samples in which the set covers, is bounded, and joint balance rejects."""
    data, rng, found = design.layout(), np.random.default_rng(1), []
    n, judge, cluster = len(data["cell"]), data["judge"], data["cluster"]
    shared = design.shift or design.by_cell
    loading = rng.normal(size=design.judges)[judge] if design.by_cell else 1.0

    def noise():
        common = rng.normal(size=n)[cluster] * loading if shared else 0.0
        return (rng.normal(size=n) + common) * (0.6 + 0.8 * (judge % 2))

    # The judges' effects on x are about `strength` standard errors apart in the first-stage t.
    leniency = rng.normal(size=design.judges)
    leniency = (leniency - leniency.mean()) / leniency.std()
    signal = leniency[judge] * np.sqrt(
        strength * (2 * design.judges) ** 0.5 * (1 + design.shift) / n
    )
    effect = 1 + 0.5 * np.tanh(leniency)[judge]
    target = 1.0
    if strength:
        exact = {"x": signal + 1e-6 * signal.std() * rng.normal(size=n), "y": effect * signal}
        target = design.fit(data | exact | {"a": noise(), "b": noise()}).estimate.coef
    for _ in range(samples):
        v = noise()
        x = signal + v
        y = (effect + 0.5 * rng.normal(size=n)) * x + 0.8 * v + 0.6 * noise()
        result = design.fit(data | {"x": x, "y": y, "a": noise() + 0.5 * v, "b": noise()})
        covers = result.robust_test(target).pvalue >= 0.05
        found.append([covers, abs(result.strength) > 1.96, result.joint_balance.pvalue < 0.05])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    print(f"| Design | {' | '.join(STRENGTHS)} | Joint balance rejects |\n|---|{'--:|' * 5}")
    for name, design in DESIGNS.items():
        table = 100 * np.array([rates(design, size, 4000) for size in STRENGTHS.values()])
        cells = [f"{covers:.1f} ({bounded:.0f})" for covers, bounded, _ in table]
        print(f"| {name} | {' | '.join(cells)} | {table[:, 2].max():.1f} |", flush=True)
