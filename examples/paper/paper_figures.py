"""The paper's two figures, and the numbers that its text reads off the first."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import paper_designs as designs
from matplotlib.figure import Figure
from paper_designs import N
from paper_tables import markdown, run

import weakiv
from weakiv import plot

MEAN_F = [
    1.5,
    2,
    3,
    4,
    5,
    6,
    7,
    8,
    8.5,
    9,
    9.5,
    10,
    10.5,
    11,
    12,
    13,
    14,
    16,
    18,
    20,
    23,
    26,
    30,
    35,
]


def sweep(design: Callable[[float], weakiv.GroupedDesign], n: int) -> list[Any]:
    """Runs whose first stages are scaled to give about these means of the robust F."""
    strength = design(1).concentration(n)["gmmf"]
    return [run(design(np.sqrt((f - 1) / strength)), n) for f in MEAN_F]


def summaries(runs: list[Any], column: str = "mean") -> pd.DataFrame:
    return pd.DataFrame([result.summary()[column] for result in runs])


def panels(sweeps: dict[str, list[Any]]) -> tuple[Figure, Any]:
    figure = Figure((10, 7), layout="constrained")
    axes = figure.subplots(2, 2)
    for (left, right), (title, runs) in zip(axes, sweeps.items(), strict=True):
        plot.rejection(runs, plot.bias(runs, left)).set(
            title=title, ylabel="Relative bias, and rejection rate"
        )
        plot.rejection(runs, right, test="wald").set(title=title)
        for ax in (left, right):
            ax.axhline(0.05, color="grey", linewidth=0.6)
    return figure, axes


def heteroskedastic(folder: Path) -> str:
    sweeps = {
        "Moderate endogeneity": sweep(designs.moderate, N),
        "High endogeneity (stand-in)": sweep(designs.high, N),
    }
    panels(sweeps)[0].savefig(folder / "figure1.png", dpi=80)

    moderate, high = (summaries(runs) for runs in sweeps.values())
    rows = []
    for name, means, printed in (
        ("Moderate", moderate, ("10.03", "0.092")),
        ("High", high, ("8.98", "0.091")),
    ):
        f = np.interp(0.05, means.reject_weak_gmmf, means.f_robust)
        bias = np.interp(f, means.f_robust, (means.bias_gmmf / means.bias_ols).abs())
        rows.append([f"{name}: mean robust F at which its test rejects 5%", printed[0], f"{f:.2f}"])
        rows.append([f"{name}: relative bias of GMMf there", printed[1], f"{bias:.3f}"])
    f = np.interp(-0.1, -high.reject_wald_gmmf, high.f_robust)
    scale = np.sqrt((f - 1) / designs.high().concentration(N)["gmmf"])
    implied = run(designs.high(scale)).draws.f_robust.quantile(0.95)
    rows += [
        ["High: mean robust F at which the GMMf Wald test rejects 10%", "26.64", f"{f:.2f}"],
        ["High: the critical value that this implies", "about 32", f"{implied:.1f}"],
        ["Stock-Yogo, 10% bias", "11.46", f"{weakiv.stock_yogo(10, bias=0.1):.2f}"],
        ["Stock-Yogo, 10% size", "38.54", f"{weakiv.stock_yogo(10, size=0.1):.2f}"],
    ]
    return markdown(["", "Paper", "Ours"], rows)


def homoskedastic(folder: Path) -> None:
    sweeps = {f"Homoskedastic, n = {n}": sweep(designs.homoskedastic, n) for n in (250, 500)}
    figure, axes = panels(sweeps)
    for (left, right), runs in zip(axes, sweeps.values(), strict=True):
        strength, spread = summaries(runs).f_robust, summaries(runs, "sd")
        rates = [(result.draws.f > weakiv.stock_yogo(10, bias=0.1)).mean() for result in runs]
        left.plot(strength, rates, ":", color="black", label="Stock-Yogo F test")
        for line, name, label in zip(
            right.lines[:2], ("2sls", "gmmf"), ("2SLS", "GMMf"), strict=True
        ):
            right.plot(
                strength, spread[f"coef_{name}"], color=line.get_color(), label=f"{label} s.d."
            )
        right.set(ylabel="Rejection rate, and standard deviation", ylim=(0, 0.5))
        left.legend(frameon=False)
        right.legend(frameon=False)
    figure.savefig(folder / "figure2.png", dpi=80)


def weights(folder: Path) -> None:
    figure = Figure((6, 3), layout="constrained")
    plot.weights(run(designs.moderate()), figure.subplots()).set_xticks(range(10), range(1, 11))
    figure.savefig(folder / "weights.png", dpi=80)
