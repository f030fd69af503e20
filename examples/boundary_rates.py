"""How often weak instruments are called strong at the boundary of the null, and how often stronger
ones are. Arguments pick the designs whose names hold them."""

import sys
from typing import NamedTuple

import numpy as np
from boundary_designs import DESIGNS, NOISE
from dependent_designs import DEPENDENT

LABELS = {"2sls": "2SLS", "gmmf": "GMMf"}


class Rates(NamedTuple):
    paper: float
    strong: float
    unwarned: float
    """Of "strong" with no warning on the level."""


def decisions(fit, estimator):
    strong = bool(fit.is_strong(estimator))
    paper = (
        np.isfinite(fit.f_robust if estimator == "gmmf" else fit.f_effective)
        and fit.test(estimator).reject
    )
    warned = strong and any(LABELS[estimator] in n and "not assured" in n for n in fit.notes)
    return paper, strong, strong and not warned


def rates(design, estimator, samples, strength=1.0):
    signal, rng = design.signal(estimator, strength), np.random.default_rng(0)
    found = [decisions(design.fit(signal, rng), estimator) for _ in range(samples)]
    return Rates(*np.mean(found, axis=0))


if __name__ == "__main__":
    columns = [f"{label}: paper | strong | no warning | power" for label in LABELS.values()]
    print(f"| Design | {' | '.join(columns)} |\n|---|{'--:|' * 8}")
    for name, make in (DESIGNS | DEPENDENT).items():
        if any(part in name for part in sys.argv[1:] or [""]):
            design, cells = make(), []
            # With one instrument, GMMf is 2SLS.
            for estimator in LABELS if design.k > 1 else ["2sls"]:
                cells += [f"{100 * rate:.1f}" for rate in rates(design, estimator, 2000)]
                cells.append(f"{100 * rates(design, estimator, 500, strength=3).strong:.0f}")
            print(f"| {name} | {' | '.join((cells * 2)[:8])} |", flush=True)
    print(f"\n| Noise | 2SLS: paper | strong | GMMf: paper | strong |\n|---|{'--:|' * 4}")
    for name, make in NOISE.items():
        if any(part in name for part in sys.argv[1:] or [""]):
            found = [rates(make(), estimator, 500, strength=0)[:2] for estimator in LABELS]
            print(f"| {name} | {' | '.join(f'{100 * rate:.1f}' for rate in np.ravel(found))} |")
