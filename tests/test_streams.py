"""Data that comes in batches, on one machine and on a cluster."""

import os
import signal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import assert_same, sample
from designs import ORDER_FREE, cases
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_designs import moderate

import weakiv
from weakiv import InputError
from weakiv._streams import scans

JUDGES = "y ~ np.exp(w1) | a^b + h | x ~ judge"


def messy(data):
    """With text labels, missing values and a chain of singletons."""
    data = pd.concat(
        [data, data[:3].assign(h=[9000, 9000, 9001], g=[9000, 9001, 9001])], ignore_index=True
    )
    data["judge"] = ("j" + data.judge.astype(str)).mask(data.index % 97 == 5)
    return data.assign(w1=data.w1.mask(data.index % 89 == 7))


@settings(max_examples=40)
@given(
    cases(ORDER_FREE),
    st.lists(st.integers(0, 540), max_size=6),
    st.sampled_from(["arrow", "polars", "dask"]),
)
def test_any_split_into_batches(case, cuts, engine):
    data = messy(case.data).sort_values("judge", ignore_index=True)
    edges = [0, *sorted(cuts), 600]
    parts = [data[a:b] for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            scans,
            "BATCH_ROWS",
            4 if engine == "arrow" and len(cuts) == 6 else 60 + sum(cuts) % 200,
        )
        if engine == "arrow":
            source = ds.dataset(
                [pa.Table.from_pandas(part, pa.Schema.from_pandas(data)) for part in parts]
            )
        elif engine == "polars":
            source = pl.from_pandas(data).lazy()
        else:
            source = dd.from_map(lambda i: parts[i], range(len(parts)), meta=data[:0])
        streamed, fit = case.fit(source), case.fit(data)
    assert_same(streamed, fit)
    rows = [[note for note in f.notes if " row" in note] for f in (streamed, fit)]
    assert rows[0] == rows[1]


@pytest.fixture(scope="module")
def tiny_clusters():
    """Unused levels make the clusters too many for a table, so that they must be seen whole."""
    data = messy(sample(3000, judges=20))
    return data.assign(g=pd.Categorical(data.g, range(1_100_000)))


@pytest.mark.parametrize("cluster", ["g", ["g", "period"]], ids=str)
def test_whole_clusters_take_several_scans(tiny_clusters, cluster, monkeypatch):
    monkeypatch.setattr(scans, "GATHERED_CELLS", 10_000)
    streamed = weakiv.fit(JUDGES, ds.dataset(pa.table(tiny_clusters)), cluster=cluster)
    assert_same(streamed, fit := weakiv.fit(JUDGES, tiny_clusters, cluster=cluster))
    pd.testing.assert_frame_equal(streamed.groups(), fit.groups())


@pytest.fixture
def folder(tmp_path):
    data = messy(sample()).assign(unread=[[1]] * 603)
    for part in range(3):
        data[part::3].to_parquet(tmp_path / f"{part}.parquet", index=False)
    return tmp_path


def sources(folder):
    return [ds.dataset(folder), pl.scan_parquet(folder / "*.parquet"), dd.read_parquet(folder)]


def test_parquet_files(folder):
    expected = weakiv.fit(JUDGES, pd.read_parquet(folder), weights="weight")
    for source in sources(folder):
        assert_same(weakiv.fit(JUDGES, source, weights="weight"), expected)


def test_dask_s_threads_share_the_levels():
    # With many levels, pandas is still hashing them when the other threads come to look.
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200_000, 3)), columns=["y", "x", "z"])
    data["g"] = rng.permutation(len(data)) // 2 * 7919
    expected = weakiv.fit("y ~ 1 | x ~ z", data, cluster="g", jackknife=False)
    with dask.config.set(scheduler="threads", num_workers=8):
        for _ in range(5):
            assert_same(weakiv.fit("y ~ 1 | x ~ z", dd.from_pandas(data, 8), cluster="g"), expected)


def test_rowwise_transforms(folder):
    formula = (
        "y ~ w1.fillna(0) + np.where(z1 > 0, w2, 1) + I(abs(z2) ** 0.5) | x ~ z3 + a.isin([1, 2])"
    )
    assert_same(
        weakiv.fit(formula, ds.dataset(folder)), weakiv.fit(formula, pd.read_parquet(folder))
    )


def test_an_unreadable_file(folder):
    opened = sources(folder)
    (folder / "2.parquet").write_bytes((folder / "2.parquet").read_bytes()[:500])
    for source in opened:
        with pytest.raises(InputError, match="could not be read"):
            weakiv.fit(JUDGES, source)


@pytest.mark.parametrize("after", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d[1:],
        lambda d: d.assign(y=d.y[::-1].to_numpy()),
        lambda d: d.assign(h=d.h + 1000),
        lambda d: d.fillna({"w1": 0}),
    ],
)
def test_a_source_that_changes(change, after):
    data, reads = messy(sample()), []

    def read(_):
        reads.append(1)
        return change(data) if len(reads) > after else data

    source = dd.from_map(read, [0], meta=data[:0])
    try:
        # Another test's workers would count the reads in their own processes.
        with dask.config.set(scheduler="threads"):
            fit = weakiv.fit(JUDGES, source)
    except InputError as error:
        assert "changed between passes" in str(error)
    else:
        # Only labels are read at first, so a change right then gives the new data's own result.
        assert after == 1
        assert_same(fit, weakiv.fit(JUDGES, change(data)))


@pytest.mark.parametrize(
    "term",
    ["center(w1)", "I(w1 - w1.mean())", "poly(w1, 2)", "np.cumsum(w1)", "lag(w1)", "I(w1[0])"],
)
def test_whole_column_transforms_are_refused(folder, term):
    with pytest.raises(InputError, match="whole column"):
        weakiv.fit(f"y ~ {term} | x ~ z1", ds.dataset(folder))


def test_hac_and_empty_sources_are_refused(folder):
    with pytest.raises(InputError, match="time order"):
        weakiv.fit(JUDGES, ds.dataset(folder), lags=2)
    with pytest.raises(InputError, match="No rows are left"):
        weakiv.fit(JUDGES, ds.dataset(folder).filter(ds.field("a") < 0))


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    "options",
    [{"vcov": "iid"}, {"weights": "weight"}, {"cluster": "period"}, {"cluster": ["g", "period"]}],
    ids=str,
)
def test_on_a_cluster(client, tiny_clusters, options):
    frame = dd.from_pandas(tiny_clusters, npartitions=5)
    assert_same(weakiv.fit(JUDGES, frame, **options), weakiv.fit(JUDGES, tiny_clusters, **options))


def test_simulations_on_a_cluster(client):
    runs = [
        weakiv.simulate(moderate(), 1000, 70_000, 3, executor=e)
        for e in (client.get_executor(), None)
    ]
    assert runs[0].draws.equals(runs[1].draws)


def test_a_worker_dies_in_mid_run(client, tmp_path):
    data, log = messy(sample(3000)), tmp_path / "reads"

    def read(part):
        if part == 5:
            with log.open("a") as file:
                file.write(".")
            if log.stat().st_size == 4:
                os.kill(os.getpid(), signal.SIGKILL)
        return data[part::6]

    before = set(client.run(os.getpid).values())
    fit = weakiv.fit(JUDGES, dd.from_map(read, range(6), meta=data[:0]), cluster="g")
    assert_same(fit, weakiv.fit(JUDGES, data, cluster="g"))
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before and np.isfinite(fit.f)
