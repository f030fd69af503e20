"""How often the 5% tests reject at the boundary of their null, by group size and number."""

import numpy as np

import weakiv

SIZES = (10, 25, 50, 100, 200, 400)


def rejection_rates(groups: int, size: int) -> str:
    """Equal groups with normal, homoskedastic errors, whose bias bound is 1 - 2 / groups."""
    pi = np.full(groups, np.sqrt((1 - 2 / groups) / 0.1 / size))
    design = weakiv.GroupedDesign(pi, [[[1, 0.5], [0.5, 1]]] * groups)
    means = weakiv.simulate(design, groups * size, 40_000, 0, fixed_sizes=True).summary()["mean"]
    return f"{means['reject_weak_gmmf']:.1%} ({means['reject_weak_2sls']:.1%})"


if __name__ == "__main__":
    print("| Groups |", " | ".join(f"{size} rows" for size in SIZES), "|")
    for groups in (5, 10, 50, 200):
        print(f"| {groups} |", " | ".join(rejection_rates(groups, size) for size in SIZES), "|")
