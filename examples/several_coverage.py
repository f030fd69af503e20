"""How often the 95% Anderson-Rubin tests of two regressors accept the true coefficients."""

import numpy as np
from several_rates import DESIGNS, Pair

STRENGTHS = {"both irrelevant": (0, 0), "the other weak": (30, 0.1), "both strong": (30, 30)}
SHOWN = ("10 groups of 25", "30 clusters, k = 5", "200 skewed rows, k = 3", "60 rows, k = 30, iid")


def coverage(pair, strengths, samples):
    """Of the set for the first coefficient, and of the joint test."""
    signals, rng, found = pair.signals("2sls", strengths), np.random.default_rng(0), []
    for _ in range(samples):
        fit = pair.fit(signals, rng)
        tests = fit.anderson_rubin(0, regressor=fit.regressors[0]), fit.anderson_rubin([0, 0])
        found.append([test.pvalue >= 0.05 for test in tests])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    print(f"| Design | {' | '.join(STRENGTHS)} | Joint |\n|---|{'--:|' * 4}")
    for name in SHOWN:
        pair = Pair(DESIGNS[name]())
        table = 100 * np.array([coverage(pair, sizes, 2000) for sizes in STRENGTHS.values()])
        cells = [f"{rate:.1f}" for rate in (*table[:, 0], table[:, 1].min())]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
