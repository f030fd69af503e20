"""The paper's tables beside ours, as Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import paper_designs as designs
from paper_designs import N

import weakiv

REPLICATIONS = 100_000
LABELS = {
    "f": "F",
    "f_effective": "Effective F",
    "cv_2sls": "Its critical value",
    "reject_weak_2sls": "Its rejection rate",
    "f_robust": "Robust F",
    "cv_gmmf": "Its critical value",
    "reject_weak_gmmf": "Its rejection rate",
    "bias_ols": "OLS bias",
    "bias_2sls": "2SLS bias",
    "bias_gmmf": "GMMf bias",
    "reject_wald_2sls": "2SLS Wald rejection rate",
    "reject_wald_gmmf": "GMMf Wald rejection rate",
}
# In the order of LABELS, as printed: the mean, and after a slash the standard deviation.
PRINTED = {
    "moderate": "1.411/0.738 1.411/0.739 17.09/0.110 0.000 80.23/7.025 13.45/0.290 1.000 "
    "-0.608/0.011 -0.424/0.257 -0.001/0.563 0.534 0.049",
    "high": "0.993/0.599 0.993/0.599 17.12/0.113 0.000 80.12/7.081 12.26/0.010 1.000 "
    "0.747/0.001 0.742/0.057 0.007/0.029 0.999 0.065",
    "A1": "46.10/9.11 46.12/9.17 18.55/0.116 1.000 11.42/2.16 16.03/0.191 0.025 "
    "-0.316/0.011 -0.007/0.024 -0.065/0.061 0.056 0.217",
    "A3": "- 9.49/1.83 15.85/0.10 0.00 44.24/4.45 19.47/0.15 1.000 "
    "0.218/0.009 0.022/0.092 0.024/0.149 0.062 0.049",
}
PRINTED_GROUPS = {
    "moderate": {
        "Concentration": "785.7 0.184 0.556 0.284 1.190 0.009 0.236 0.387 0.770 0.266",
        "F": "789.5 1.170 1.564 1.279 2.225 0.997 1.203 1.372 1.798 1.246",
        "2SLS weight": "0.126 0.098 0.178 0.035 0.031 0.180 0.049 0.015 0.096 0.192",
        "GMMf weight": "0.984 0.002 0.002 0.002 0.003 0.001 0.002 0.002 0.002 0.002",
    },
    "high": {
        "Concentration": "0.00003 0.002 0.008 0.00042 0.015 0.00056 0.00022 0.009 0.007 789.9",
        "F": "0.998 1.017 0.979 1.010 1.034 0.984 0.977 1.031 0.997 792.2",
        "2SLS weight": "0.111 0.040 0.177 0.085 0.016 0.013 0.242 0.134 0.181 0.003",
        "GMMf weight": "0.001 0.001 0.001 0.001 0.001 0.001 0.001 0.001 0.001 0.989",
    },
}


def run(design: weakiv.GroupedDesign, n: int = N, fixed_sizes: bool = False) -> Any:
    return weakiv.simulate(design, n, REPLICATIONS, 1, fixed_sizes, small_sample=False)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---"] + ["--:"] * (len(header) - 1)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def like(printed: str, value: float) -> str:
    return f"{value:.{len(printed.partition('.')[2])}f}"


def beside(runs: dict[str, Any]) -> str:
    header, columns = [""], [list(LABELS.values())]
    for name, result in runs.items():
        summary, theirs, ours = result.summary(), [], []
        for key, cell in zip(LABELS, PRINTED[name].split(), strict=True):
            parts = list(
                zip(
                    cell.split("/"), summary.loc[key, ["mean", "sd"]], ("{}", " ({})"), strict=False
                )
            )
            theirs.append("".join(form.format(printed) for printed, _, form in parts))
            ours.append("".join(form.format(like(p, v)) for p, v, form in parts if p != "-") or "-")
        header += [f"Paper, {name}", "Ours, stand-in" if name == "high" else "Ours"]
        columns += [theirs, ours]
    return markdown(header, zip(*columns, strict=True))


def by_group(name: str, design: weakiv.GroupedDesign, result: Any) -> str:
    found = [1000 * design.pi**2 / design.sigma[:, 1, 1], *result.groups().to_numpy().T]
    rows = []
    for (label, printed), values in zip(PRINTED_GROUPS[name].items(), found, strict=True):
        rows += [
            [f"{label}, paper", *printed.split()],
            ["Ours", *map(like, printed.split(), values)],
        ]
    return markdown(["Group", *map(str, range(1, 11))], rows)


def population() -> str:
    design = designs.table_a2()
    ours = [*design.concentration(N).values(), *design.nagar_bias(N).values()]
    header = ["", "Concentration, 2SLS", "GMMf", "Nagar bias, 2SLS", "GMMf"]
    return markdown(
        header,
        [["Paper", "8.45", "43.09", "0.022", "0.023"], ["Ours", *(f"{v:.4f}" for v in ours)]],
    )


def with_constant() -> str:
    means = [run(designs.with_constant(quiet)).summary()["mean"] for quiet in (1, 2)]
    rows = [[label, *(f"{mean[key]:.3f}" for mean in means)] for key, label in LABELS.items()]
    return markdown(["", "One quiet group", "Two quiet groups"], rows)


def random_designs(wanted: int = 1000) -> str:
    """Draws in bulk, and keeps the designs that meet the paper's conditions."""
    rng, biases = np.random.default_rng(1), []
    while len(biases) < wanted:
        c = rng.uniform(-40, 40, (10_000, 10))
        uu, vv = rng.uniform(0, 10, (2, *c.shape))
        uv = rng.uniform(-1, 1, c.shape) * np.sqrt(uu * vv)
        correlation = uv.sum(axis=1) / np.sqrt(uu.sum(axis=1) * vv.sum(axis=1))
        for i in np.flatnonzero(
            (np.abs(correlation) > 0.2) & (np.abs((c**2 / vv).mean(axis=1) / 10 - 42.5) < 3)
        ):
            design = designs.from_table(np.column_stack([c[i], uu[i], uv[i], vv[i]]), N**-0.5)
            strength = design.concentration(N)
            if 5 < strength["2sls"] < 10 and 40 < strength["gmmf"] < 45:
                biases.append(list(design.nagar_bias(N).values()))
    tsls, gmmf = np.abs(biases[:wanted]).T
    header = [f"Of {wanted:,} designs", "2SLS has the larger absolute Nagar bias"]
    return markdown(header, [["Paper", "989"], ["Ours", str((tsls > gmmf).sum())]])


def tables() -> dict[str, str]:
    moderate, high = run(designs.moderate()), run(designs.high())
    appendix = {"A1": run(designs.table_a1()), "A3": run(designs.table_a2(), fixed_sizes=True)}
    return {
        "tables 1 and 2": beside({"moderate": moderate, "high": high}),
        "table 3, moderate": by_group("moderate", designs.moderate(), moderate),
        "table 3, high": by_group("high", designs.high(), high),
        "tables A1 and A3": beside(appendix),
        "table A2": population(),
        "constant": with_constant(),
        "random designs": random_designs(),
    }
