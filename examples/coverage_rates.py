"""How often the 95% Anderson-Rubin and CLR sets cover the true coefficient."""

from collections import Counter

import numpy as np

import weakiv

ROWS, INSTRUMENTS = 1000, 10


def coverage(
    strength: float, clusters: int | None, replications: int
) -> dict[tuple[str, bool], float]:
    """By test and `impose_null`. Errors are heteroskedastic, with a correlation of 0.8."""
    rng, covered = np.random.default_rng(0), Counter[tuple[str, bool]]()
    labels = np.arange(ROWS) % clusters if clusters else None
    for _ in range(replications):
        draws = rng.normal(size=(ROWS, INSTRUMENTS + 2))
        if clusters:
            draws = (draws + rng.normal(size=(clusters, INSTRUMENTS + 2))[labels]) / np.sqrt(2)
        z, spread = draws[:, 2:], 0.5 + np.abs(draws[:, 2])
        x = strength * z.sum(axis=1) + spread * (0.8 * draws[:, 0] + 0.6 * draws[:, 1])
        fit = weakiv.fit_arrays(x + spread * draws[:, 0], x, z, cluster=labels)
        for test in ("anderson_rubin", "clr"):
            for impose in (True, False):
                covered[test, impose] += getattr(fit, test)(1.0, impose_null=impose).pvalue > 0.05
    return {key: count / replications for key, count in covered.items()}


if __name__ == "__main__":
    print("| Covariance | Instruments | AR | AR, not imposed | CLR | CLR, not imposed |")
    for label, clusters in {"robust": None, "50 clusters": 50}.items():
        for name, strength in {"irrelevant": 0, "weak": 0.03, "strong": 0.5}.items():
            rates = " | ".join(
                f"{rate:.1%}" for rate in coverage(strength, clusters, 4000).values()
            )
            print(f"| {label} | {name} | {rates} |")
