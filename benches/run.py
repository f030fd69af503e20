"""Runs the benchmarks, or those named as arguments, and prints ratios as a Markdown table.

A full run also redraws docs/figures/speed.png. Memory figures need Linux.
"""

import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import growth
import replications
import speed
from measure import Row
from threadpoolctl import threadpool_info

BENCHMARKS = {
    bench.__name__: bench
    for bench in (
        *(speed.dense, speed.judges, speed.small, speed.effects),
        *(replications.simulation, replications.stacks),
        *(growth.rows, growth.real, growth.imports, growth.stream),
    )
}


def collect(name: str) -> list[Row]:
    warnings.simplefilter("ignore")
    return list(BENCHMARKS[name]())


def line(row: Row) -> str:
    ratio = f"{row.ratio:.3g}x {'faster' if row.ahead else 'as much'}"
    target = (
        "" if row.target is None else f"{'at least' if row.ahead else 'at most'} {row.target:g}x"
    )
    sizes = (f"{value:.3g} {row.unit}" for value in (row.ours, row.theirs))
    cells = [row.workload, row.against, *sizes, ratio, target + ("" if row.met else ": missed")]
    return f"| {' | '.join(cells)} |"


def draw(rows: list[Row]) -> None:
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.ahead][::-1]
    figure = Figure((8, 5.5), layout="constrained")
    ax = figure.subplots()
    labels = [f"{row.workload}, against {row.against}" for row in rows]
    bars = ax.barh(labels, [row.ratio for row in rows], color="#0072B2")
    ax.bar_label(bars, [f"{row.ratio:.3g}x" for row in rows], padding=12)
    ax.scatter(
        [row.target for row in rows], labels, marker="|", s=200, color="#D55E00", label="Target"
    )
    ax.set(xscale="log", xlim=(1, 3 * max(row.ratio for row in rows)), xlabel="Times faster")
    ax.legend(frameon=False)
    figure.savefig(Path(__file__).resolve().parents[1] / "docs/figures/speed.png", dpi=90)


if __name__ == "__main__":
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "pyfixest", "statspai"))
    print(f"{os.cpu_count()} cores; {packages}")
    kernel = f"{blas['internal_api']}, {blas.get('architecture')} kernel"
    print(f"BLAS: {kernel}, {blas['num_threads']} threads\n")
    print("| Workload | Against | weakiv | Other | Ratio | Target |\n|---|---|--:|--:|--:|---|")
    results = []
    for name in sys.argv[1:] or BENCHMARKS:
        # A process each, so that no benchmark inherits another's memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows = pool.submit(collect, name).result()
        print(*map(line, rows), sep="\n", flush=True)
        results += rows
    if not sys.argv[1:]:
        draw(results)
