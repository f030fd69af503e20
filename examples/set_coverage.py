"""How often the 95% Wald, tF, Anderson-Rubin and bootstrap sets cover, and how long they are."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

import weakiv

CONCENTRATION = 20


def equal(count):
    return np.full(count, 20)


def unequal(count):
    return np.ceil(20 * np.exp(np.random.default_rng(0).normal(size=count))).astype(int)


# The clusters' sizes, and the instruments.
DESIGNS = {
    "10 clusters, k = 1": (equal(10), 1),
    "10 unequal clusters, k = 1": (unequal(10), 1),
    "20 clusters, k = 1": (equal(20), 1),
    "50 unequal clusters, k = 1": (unequal(50), 1),
    "10 clusters, k = 5": (equal(10), 5),
    "20 unequal clusters, k = 5": (unequal(20), 5),
    "50 clusters, k = 5": (equal(50), 5),
    "20 clusters, one with half the rows, k = 5": (np.append(equal(19), 380), 5),
}


class Measured(NamedTuple):
    covers: float
    length: float
    """The median."""
    warned: float


def measure(sizes, k, samples):
    """Half of each variable's variance is its cluster's. The errors' correlation is 0.8."""
    rng, label = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    # The variance of an instrument's summed scores sets the strength.
    slope, found = (
        np.sqrt(CONCENTRATION * (sizes**2 + 3 * sizes).sum() / 4) / len(label),
        defaultdict(list),
    )
    for _ in range(samples):
        draws = rng.normal(size=(len(label), k + 2)) + rng.normal(size=(len(sizes), k + 2))[label]
        (u, e), z = draws[:, :2].T / np.sqrt(2), draws[:, 2:] / np.sqrt(2)
        fit = weakiv.fit_arrays(u, slope * z.sum(1) + 0.8 * u + 0.6 * e, z, cluster=label)
        sets = {"asymptotic": fit.anderson_rubin(), "bootstrap": fit.anderson_rubin(bootstrap=999)}
        sets |= {"tF": fit.tf()} if k == 1 else {}
        pieces = {name: own.intervals for name, own in sets.items()}
        for name, own in (pieces | {"Wald": [fit.estimates["2sls"].conf_int()]}).items():
            warned = name in ("bootstrap", "tF") and "too rarely" in str(sets[name].notes)
            covers = any(low <= 0 <= high for low, high in own)
            found[name].append((covers, sum(high - low for low, high in own), warned))
    columns = {name: np.array(rows).T for name, rows in found.items()}
    return {name: Measured(c.mean(), np.median(n), w.mean()) for name, (c, n, w) in columns.items()}


if __name__ == "__main__":
    names = "Wald", "tF", "asymptotic", "bootstrap"
    print(f"| Design | Wald | tF | Anderson-Rubin | Bootstrap |\n|---|{'--:|' * 4}")
    for design, settings in DESIGNS.items():
        found = measure(*settings, samples=2000)
        cells = [
            f"{100 * found[n].covers:.1f} ({found[n].length:.2f})" if n in found else ""
            for n in names
        ]
        print(f"| {design} | {' | '.join(cells)} |".replace("inf", "∞"), flush=True)
