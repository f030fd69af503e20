"""Runs the benchmarks, or those named as arguments, and prints ratios as a Markdown table.

A full run also rewrites the table and the chart of docs/speed.md. Memory figures need Linux.
"""

import multiprocessing
import os
import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

import growth
import panels
import replications
import several
import spatial
import speed
from measure import Row
from threadpoolctl import threadpool_info

DOCS = Path(__file__).resolve().parents[1] / "docs"
HEADER = "| Workload | Against | weakiv | Other | Ratio |\n|---|---|--:|--:|--:|"
BENCHMARKS = {
    bench.__name__: bench
    for bench in (
        *(panels.fixest, spatial.conley, panels.outcomes, panels.panel_rows),
        *(speed.dense, speed.real_frames, speed.judges, speed.small, speed.effects),
        *(replications.simulation, replications.stacks),
        *(growth.rows, growth.instruments, growth.real, growth.leave_out),
        *(several.regressors, growth.start, growth.stream),
    )
}


def collect(name: str) -> list[Row]:
    warnings.simplefilter("ignore")
    return list(BENCHMARKS[name]())


def times(row: Row) -> str:
    return f"{row.ratio:.3g}x" if row.ratio < 999 else f"{row.ratio:,.0f}x"


def line(row: Row) -> str:
    ours, theirs = (f"{value:.3g} {row.unit}" for value in (row.ours, row.theirs))
    ratio = f"{times(row)} {'faster' if row.ahead else 'as much'}"
    cells = [row.against, ours, theirs, ratio] if row.against else ["", ours, "", ""]
    return f"| {row.workload} | {' | '.join(cells)} |"


def target(row: Row) -> str:
    """For developers: the docs leave it out."""
    if row.target is None:
        return ""
    side = "at least" if row.ahead else "at most"
    return f" {side} {row.target:g}" + ("" if row.met else ": missed")


def tabulate(rows: list[Row]) -> None:
    page, table = DOCS / "speed.md", "\n".join([HEADER, *map(line, rows), ""])
    page.write_text(re.sub(r"(^\|.*\n)+", table, page.read_text(), count=1, flags=re.M))


def draw(rows: list[Row]) -> None:
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.ahead and "untidy" not in row.workload][::-1]
    figure = Figure((8, 8), layout="constrained")
    ax = figure.subplots()
    labels = [f"{row.workload}, against {row.against}" for row in rows]
    bars = ax.barh(labels, [row.ratio for row in rows], color="#0072B2")
    ax.bar_label(bars, [times(row) for row in rows], padding=4)
    ax.set(xscale="log", xlim=(1, 3 * max(row.ratio for row in rows)), xlabel="Times faster")
    figure.savefig(DOCS / "figures/speed.png", dpi=90)


if __name__ == "__main__":
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    packages = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "pyfixest", "statspai"))
    print(f"{os.cpu_count()} cores; {packages}")
    kernel = f"{blas['internal_api']}, {blas.get('architecture')} kernel"
    print(f"BLAS: {kernel}, {blas['num_threads']} threads\n")
    print(HEADER)
    results = []
    for name in sys.argv[1:] or BENCHMARKS:
        # A process each, so that no benchmark inherits another's memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows = pool.submit(collect, name).result()
        print(*(line(row) + target(row) for row in rows), sep="\n", flush=True)
        results += rows
    if not sys.argv[1:]:
        tabulate(results)
        draw(results)
