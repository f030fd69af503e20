"""The panels that applied papers fit, against R's fixest. Both have two threads."""

import os
import shutil
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import Row, Work, ours, peak, race
from workloads import JUDGE_FORMULA, judge_data

import weakiv

RSCRIPT = os.environ.get("RSCRIPT", "Rscript")
YEARS, STATES = 20, 50


def panel(n: int) -> pd.DataFrame:
    """Units within states, for 20 years. The instrument has a state-by-year part."""
    rng, rows = np.random.default_rng(0), np.arange(n)
    data = pd.DataFrame({"unit": rows // YEARS, "year": rows % YEARS})
    data["state"] = data.unit % STATES
    for name in ("c0", "c1", "c2", "z"):
        data[name] = rng.normal(size=n)
    data["z"] += rng.normal(size=(STATES, YEARS))[data.state, data.year]
    u = rng.normal(size=n)
    data["x"] = 0.1 * data.z + u + rng.normal(size=n)
    return data.assign(y=data.x + u)


def workers(n: int) -> pd.DataFrame:
    """Ten workers a firm. A tenth of their years are spent elsewhere."""
    rng, data, firms = np.random.default_rng(1), panel(n), n // 200
    away = rng.random(n) < 0.1
    return data.assign(firm=np.where(away, rng.integers(0, firms, n), data.unit % firms))


def trade(countries: int) -> pd.DataFrame:
    """Flows between pairs of countries, of which 70% are seen."""
    rng = np.random.default_rng(0)
    cells = np.indices((countries, countries, YEARS)).reshape(3, -1).T
    data = pd.DataFrame(cells[rng.random(len(cells)) < 0.7], columns=["origin", "target", "year"])
    z, u, v = rng.normal(size=(3, len(data)))
    x = 0.1 * z + u + v
    return data.assign(pair=data.origin * countries + data.target, z=z, x=x, y=x + u)


def untidy(data: pd.DataFrame) -> pd.DataFrame:
    """Shuffled, with a fifth of the rows gone, text for identifiers, and weights."""
    data = data.sample(frac=0.8, random_state=0, ignore_index=True)
    for name in data.select_dtypes("int").columns.drop("year"):
        data[name] = pd.Categorical(data[name]).rename_categories("id{}".format).astype("str")
    return data.assign(weight=np.random.default_rng(2).lognormal(0, 0.5, len(data)))


class Workload(NamedTuple):
    make: Callable[[int], pd.DataFrame]
    size: int
    effects: str
    clusters: list[str]

    def formula(self, data: pd.DataFrame) -> str:
        return f"y ~ {'c0 + c1 + c2' if 'c0' in data else 1} | {self.effects} | x ~ z"

    def fit(self, data: pd.DataFrame) -> weakiv.Fit:
        weights = "weight" if "weight" in data else None
        return weakiv.fit(self.formula(data), data, cluster=self.clusters, weights=weights)

    def report(self, data: pd.DataFrame) -> Work:
        return lambda: str(self.fit(data))


WORKLOADS = {
    "Counties, state-by-year effects": Workload(panel, 60_000, "unit + state^year", ["state"]),
    "Counties, own trends": Workload(panel, 60_000, "unit[year] + year", ["state"]),
    "1e5 rows, by unit": Workload(panel, 10**5, "unit + year", ["unit"]),
    "1e5 rows, workers and firms": Workload(workers, 10**5, "unit + firm + year", ["firm"]),
    "1e6 rows, by state": Workload(panel, 10**6, "unit + year", ["state"]),
    "1e6 rows, two-way clusters": Workload(panel, 10**6, "unit + year", ["unit", "year"]),
    "1e6 rows, state-by-year effects": Workload(panel, 10**6, "unit + state^year", ["unit"]),
    "1e6 rows, own trends": Workload(panel, 10**6, "unit[year] + year", ["unit"]),
    "Trade, three effects": Workload(
        trade, 200, "pair + origin^year + target^year", ["origin", "target"]
    ),
    "1e7 rows, by state": Workload(panel, 10**7, "unit + year", ["state"]),
}

FIXEST = """
library(fixest); setFixest_nthreads(2); setFixest_notes(FALSE)
a <- commandArgs(TRUE); data <- as.data.frame(nanoparquet::read_parquet(a[1])); best <- Inf
weights <- if ("weight" %in% names(data)) ~weight
for (turn in 1:5) {
  start <- Sys.time()
  fit <- feols(as.formula(a[2]), data, vcov = as.formula(a[3]), weights = weights)
  test <- fitstat(fit, "ivwald")
  best <- min(best, as.numeric(Sys.time() - start, units = "secs"))
  if (turn > 1 && best > 2) break
}
cat(best, format(coef(fit)[["fit_x"]], digits = 12))
"""


def has_fixest() -> bool:
    check = [RSCRIPT, "-e", "library(fixest); library(nanoparquet)"]
    if shutil.which(RSCRIPT) and not subprocess.run(check, capture_output=True).returncode:
        return True
    print(
        f"Skipping the race with fixest: {RSCRIPT} is absent, or lacks fixest or nanoparquet. "
        "Set RSCRIPT to one that has both.",
        file=sys.stderr,
    )
    return False


def run_in_r(code: str, data: pd.DataFrame, *arguments: str) -> list[float]:
    """The numbers that it prints. Its first argument is the data's file."""
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "data.parquet"), Path(folder, "race.R")
        data.to_parquet(table)
        script.write_text(code)
        return list(
            map(float, subprocess.check_output([RSCRIPT, script, table, *arguments]).split())
        )


def fixest_time(workload: Workload, data: pd.DataFrame) -> float:
    seconds, coef = run_in_r(
        FIXEST, data, workload.formula(data), "~" + "+".join(workload.clusters)
    )
    np.testing.assert_allclose(workload.fit(data).estimates["2sls"].coef, coef, rtol=1e-5)
    return seconds


def fixest() -> Iterator[Row]:
    if not has_fixest():
        return
    for suffix, change in {"": pd.DataFrame.copy, ", untidy": untidy}.items():
        times = []
        for name, workload in WORKLOADS.items():
            data = change(workload.make(workload.size))
            theirs = fixest_time(workload, data)
            times.append((min(timeit.repeat(workload.report(data), number=1, repeat=5)), theirs))
            yield Row(name + suffix, "fixest", *times[-1], 2)
        yield Row(f"Geometric mean{suffix}", "fixest", *np.exp(np.log(times).mean(0)), 5)


def outcomes() -> Iterator[Row]:
    data, rng = panel(10**6), np.random.default_rng(1)
    data = data.assign(**{f"y{i}": data.y + rng.normal(size=len(data)) for i in range(10)})
    rest, ten = "~ c0 + c1 + c2 | unit + year | x ~ z", " + ".join(f"y{i}" for i in range(10))

    def table(left: str, **options: object) -> Work:
        return lambda: str(weakiv.fit_each(f"{left} {rest}", data, **options))

    for cluster in ("state", "unit", None):
        seconds = race(table(ten, cluster=cluster), table("y0", cluster=cluster))
        kind = f"by {cluster}" if cluster else "robust"
        yield Row(f"Table of ten outcomes, 1e6 rows, {kind}", "one outcome", *seconds, 2.5, False)
    seconds = race(table("y0", cluster="state", show_controls=True), table("y0", cluster="state"))
    yield Row("show_controls, 1e6 rows, by state", "without", *seconds, None, False)


def panel_rows() -> Iterator[Row]:
    def slopes(data: pd.DataFrame) -> Work:
        return ours(JUDGE_FORMULA.replace("cell", "cell[c0]").replace("c0 + ", ""), data)

    for label, make, work in (
        ("Panel with unit effects", panel, WORKLOADS["1e6 rows, by state"].report),
        ("Panel with unit trends", panel, WORKLOADS["1e6 rows, own trends"].report),
        ("1,000 judges, slopes by cell", lambda n: judge_data(n, 1000), slopes),
    ):
        data = make(10**7).drop(columns="defendant", errors="ignore")
        tenth, whole, size = work(make(10**6)), work(data), 1e-9 * data.memory_usage().sum()
        tenth()
        before, top = peak(whole)
        label += ", 1e7 rows"
        yield Row(f"{label}: extra memory", "its input", top - before, size, 0.25, False, "GB")
        yield Row(label, "1e6 rows", *race(whole, tenth, rounds=3), 12, ahead=False)
