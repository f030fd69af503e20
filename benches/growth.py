"""How time and memory grow with rows, clusters, labels and instruments."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Row, Work, ours, peak, race
from workloads import CONTROLS, JUDGE_FORMULA, judge_data

import weakiv

DATA = Path(os.environ.get("WEAKIV_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
PATENT_FORMULA = "ln_total_patents_appl ~ 1 | ind_year | dallowed ~ C(examiner)"
USED = [*CONTROLS, "y", "x", "judge", "cell"]


def rows() -> Iterator[Row]:
    small, data, label = judge_data(10**6, 1000), judge_data(10**7, 1000), "1e7 rows, 1,000 judges"
    ours(JUDGE_FORMULA, small)()
    before, top = peak(ours(JUDGE_FORMULA, data))
    yield Row(
        f"{label}: extra memory",
        "its input",
        top - before,
        8e-9 * len(data) * len(USED),
        0.25,
        False,
        "GB",
    )

    def relabelled(kind: object) -> pd.DataFrame:
        text = {
            name: pd.Categorical(data[name]).rename_categories(f"{name} {{}}".format)
            for name in USED[-2:]
        }
        return data.assign(
            **{name: pd.Series(column).astype(kind) for name, column in text.items()}
        )

    variants = {
        f"clustered by {name}": (ours(JUDGE_FORMULA, data, cluster=name, jackknife=False), 3)
        for name in ("defendant", "cell")
    }
    variants["clustered by cell, with the jackknife"] = (
        ours(JUDGE_FORMULA, data, cluster="cell"),
        None,
    )
    for name, kind in {"string": "str", "object": object, "categorical": "category"}.items():
        variants[f"{name} labels"] = ours(JUDGE_FORMULA, relabelled(kind)), 1.5
    tenth, plain, *others = race(
        ours(JUDGE_FORMULA, small),
        ours(JUDGE_FORMULA, data),
        *(work for work, _ in variants.values()),
        rounds=4,
    )
    yield Row(label, "1e6 rows", plain, tenth, 12, ahead=False)
    for (name, (_, target)), seconds in zip(variants.items(), others, strict=True):
        yield Row(f"The same, {name}", "the plain fit", seconds, plain, target, ahead=False)


def instruments() -> Iterator[Row]:
    few, many = (judge_data(2 * 10**6, judges) for judges in (500, 20_000))
    label, fit = "2e6 rows, 20,000 judges", weakiv.fit(JUDGE_FORMULA, few)
    yield Row(f"{label}: peak memory", "", peak(ours(JUDGE_FORMULA, many))[1], 1, 2, False, "GB")
    # A fit keeps its sets, so each call asks for another.
    alphas = itertools.count(0.05, 1e-6)
    plain, bare, checked, robust_set, clr_set = race(
        ours(JUDGE_FORMULA, few),
        ours(JUDGE_FORMULA, many, jackknife=False),
        ours(JUDGE_FORMULA, many),
        lambda: fit.anderson_rubin(alpha=next(alphas)).intervals,
        lambda: fit.clr(alpha=next(alphas)).intervals,
    )
    yield Row(f"{label}, no jackknife", "500 judges", bare, plain, 5, ahead=False)
    yield Row("The same, with it", "500 judges", checked, plain, 8, ahead=False)
    yield Row(
        "2e6 rows, 500 judges: Anderson-Rubin set", "the fit", robust_set, plain, 3, ahead=False
    )
    yield Row("2e6 rows, 500 judges: CLR set", "the fit", clr_set, plain, 3, ahead=False)


def real() -> Iterator[Row]:
    if not DATA.exists():
        print(
            f"Skipping the patent and bail data: {DATA} is absent. See docs/data.md.",
            file=sys.stderr,
        )
        return
    patents = pd.read_parquet(DATA / "fhl.parquet")

    def report() -> str:
        return f"{weakiv.fit(PATENT_FORMULA, patents)} {weakiv.ujive(PATENT_FORMULA, patents)}"

    yield Row("Patent examiners: peak memory", "", peak(report)[1], 1, 0.6, False, "GB")
    square = np.random.default_rng(0).normal(size=(4299, 4299))
    square += square.T
    yield Row(
        "Patent examiners: report and UJIVE",
        "one eigh",
        *race(report, lambda: np.linalg.eigh(square), rounds=1),
        0.3,
        False,
    )

    bail, formula = (
        pd.read_parquet(DATA / "stevenson.parquet"),
        "guilt ~ black + white | bailDate | jail3 ~ C(judge_pre)",
    )
    seconds = race(
        lambda: weakiv.ujive(formula, bail), lambda: weakiv.fit(formula, bail, jackknife=False)
    )
    yield Row("UJIVE, bail hearings", "fit", *seconds, 3, ahead=False)
    seconds = race(*(ours(formula, bail, cluster="bailDate", jackknife=on) for on in (True, False)))
    yield Row("Bail hearings by date, with the jackknife", "without", *seconds, 4, ahead=False)


def leave_out() -> Iterator[Row]:
    """`fit_judges`, with three covariates."""

    def analysis(formula: str, data: pd.DataFrame, cluster: str | None) -> Work:
        draws = np.random.default_rng(1).normal(size=(3, len(data)))
        data = data.assign(**dict(zip("abc", draws, strict=True)))
        return lambda: weakiv.fit_judges(formula, data, cluster=cluster, covariates=list("abc"))

    data, more = judge_data(10**6, 500), judge_data(10**7, 500)
    for label, cluster in {"by row": None, "by cell": "cell"}.items():
        us, plain, tenfold = race(
            analysis(JUDGE_FORMULA, data, cluster),
            lambda c=cluster: weakiv.fit(JUDGE_FORMULA, data, cluster=c, jackknife=False),
            analysis(JUDGE_FORMULA, more, cluster),
        )
        yield Row(f"fit_judges, 1e6 rows, 500 judges, {label}", "fit", us, plain, 5, ahead=False)
        yield Row("The same, 1e7 rows", "1e6 rows", tenfold, us, 12, ahead=False)
    if DATA.exists():
        patents = pd.read_parquet(DATA / "fhl.parquet")
        by_row, by_cell, plain = race(
            analysis(PATENT_FORMULA, patents, None),
            analysis(PATENT_FORMULA, patents, "ind_year"),
            lambda: weakiv.ujive(PATENT_FORMULA, patents),
        )
        yield Row("fit_judges, patent examiners", "ujive", by_row, plain, 3, ahead=False)
        yield Row("The same, by cell", "ujive", by_cell, plain, 3, ahead=False)


def start() -> Iterator[Row]:
    """From starting Python to a printed result, on 500 rows."""
    frame = (
        "import numpy, pandas; draws = numpy.random.default_rng(0).normal(size=(500, 5)); "
        "data = pandas.DataFrame(draws, columns=list('yxwab')); model = 'y ~ w | x ~ a + b', data"
    )

    def process(code: str) -> Work:
        return lambda: subprocess.check_output([sys.executable, "-c", f"{frame}; {code}"])

    us, pandas, fixest = race(
        process("import weakiv; print(weakiv.fit(*model))"),
        process("print(data)"),
        process("import pyfixest; pyfixest.feols(*model).summary()"),
    )
    yield Row("First report in a new process", "printing the frame", us, pandas, None, ahead=False)
    yield Row("First report in a new process", "pyfixest", us, fixest, None)


def write_parquet(folder: str, files: int) -> None:
    for seed in range(files):
        # The judges' leniency differs from file to file, which does not affect the timing.
        judge_data(2 * 10**6, 1000, seed)[USED].to_parquet(f"{folder}/{seed}.parquet")


def stream(files: int = 50) -> Iterator[Row]:
    """Writes about 9 GB of Parquet, and deletes it."""
    import pyarrow.dataset as ds

    with tempfile.TemporaryDirectory() as folder:
        code = f"import growth; growth.write_parquet({folder!r}, {files})"
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)
        dataset, work = ds.dataset(folder), ours(JUDGE_FORMULA, ds.dataset(folder))

        def read() -> None:
            # The fit reads the labels once, and then every column three times.
            for columns in (USED[-2:], USED, USED, USED):
                for _ in dataset.to_batches(columns=columns, batch_size=2**20):
                    pass

        start = time.perf_counter()
        top = peak(work)[1]
        first = time.perf_counter() - start
        us, reading = race(work, read, rounds=1)
    label = f"{files * 2 / 100:g}e8 rows from Parquet"
    yield Row(f"{label}: peak memory", "", top, 1, 1, False, "GB")
    yield Row(label, "reading them", min(us, first), reading, 2, ahead=False)
