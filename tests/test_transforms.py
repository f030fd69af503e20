"""Every transform of formulaic, alone or nested, gives one fit however the rows are held."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import assert_same, sample
from formulaic.transforms import TRANSFORMS
from hypothesis import given, settings
from hypothesis import strategies as st

import weakiv
from weakiv import InputError

DATA = sample(240)[["y", "x", "z1", "w1", "b", "unit", "period", "weight"]].rename(
    columns={"weight": "v"}
)
DATA["v"] = DATA.v.mask(DATA.index % 11 == 3)
# From one column to one. Each stays finite on whatever another gives it.
INNER = [
    *(f"{name}(1 + {{}}**2)" for name in ("log", "log2", "log10", "np.log")),
    *(f"{name}(np.tanh({{}}))" for name in ("exp", "exp2", "exp10")),
    *(f"{name}({{}})" for name in ("center", "scale", "standardize", "I", "lag", "diff")),
    *("np.sin({}).clip(-0.5, 0.8)", "({} + w1).fillna(0)", "np.where({} > 0.9, w1, b)"),
    *("({} * Q('w1'))", "({} + w1).groupby(b).transform('rank')"),
]
OUTER = [
    *(f"{name}({{}} + w1, df=4)" for name in ("bs", "cc", "cr", "cs")),
    *("poly({}, 2)", "lag({}, range(1, 3))", "hashed({} > w1, levels=7)", "I({})", "C({} > w1)"),
    *(f"C({{}} > w1, {name})" for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff")),
    "C({} > w1, contr.sum):w1",
]
SHUFFLED = DATA.sample(frac=1, random_state=0)
IN_MEMORY = {
    "shuffled": SHUFFLED,
    "renumbered": SHUFFLED.reset_index(drop=True),
    "reversed": DATA[::-1],
    "text index": SHUFFLED.rename(index=str),
    "one label": SHUFFLED.set_axis([7] * len(DATA)),
    "panel index": SHUFFLED.set_index(["unit", "period"]),
    "nullable": SHUFFLED.convert_dtypes(),
    "polars": pl.from_pandas(SHUFFLED),
    "arrow": pa.Table.from_pandas(SHUFFLED),
    "dict": SHUFFLED.to_dict("list"),
}
STREAMS = {
    "dataset": ds.dataset(IN_MEMORY["arrow"]),
    "lazy": IN_MEMORY["polars"].lazy(),
    "dask": dd.from_pandas(DATA, npartitions=3),
}
WHOLE_COLUMN = ("center", "scale", "standardize", "lag", "diff", "groupby", "df=", "poly", "hashed")


def fitted(term, data):
    options = {"time": "period", "panel": "unit"} if "lag" in term or "diff" in term else {}
    return weakiv.fit(f"y ~ {term} | x ~ z1", data, jackknife=False, **options)


def beside_namesakes(term):
    v = w1 = b = np.arange(len(DATA)) ** 2.0  # noqa: F841
    center = scale = lag = log = poly = bs = C = 3  # noqa: F841
    options = {"time": "period", "panel": "unit"} if "lag" in term or "diff" in term else {}
    return weakiv.fit(f"y ~ {term} | x ~ z1", DATA, jackknife=False, **options)


def check(term, holders):
    expected = fitted(term, DATA)
    assert_same(beside_namesakes(term), expected)
    for name in holders:
        if name in STREAMS and any(word in term for word in WHOLE_COLUMN):
            with pytest.raises(InputError, match="whole column"):
                fitted(term, STREAMS[name])
            continue
        fit = fitted(term, (IN_MEMORY | STREAMS)[name])
        assert_same(fit, expected, 1e-7)
        assert [n for n in fit.notes if "jackknife" not in n] == [
            n for n in expected.notes if "jackknife" not in n
        ]


def test_no_transform_is_left_out():
    assert not [name for name in TRANSFORMS if not any(name in term for term in INNER + OUTER)]


@pytest.mark.parametrize("term", [f"I({inner})" for inner in INNER] + OUTER)
def test_each_transform(term):
    check(term.format("v"), [*IN_MEMORY, *STREAMS])


@settings(max_examples=60)
@given(
    st.sampled_from(OUTER),
    st.lists(st.sampled_from(INNER), min_size=1, max_size=3),
    st.lists(st.sampled_from([*IN_MEMORY, *STREAMS]), min_size=2, max_size=2),
)
def test_nested_transforms(outer, inner, holders):
    term = "v"
    for transform in (*inner, outer):
        term = transform.format(term)
    check(term, holders)


def test_a_spline_is_matched_to_its_own_rows():
    z = SHUFFLED.z1
    basis = pd.DataFrame({"a": z, "b": z**2, "c": z**3, "d": (z - z.median()).clip(0) ** 3})
    assert_same(
        weakiv.fit("y ~ w1 | x ~ bs(z1, df=4)", SHUFFLED),
        weakiv.fit_arrays(SHUFFLED.y, SHUFFLED.x, basis, SHUFFLED.w1),
    )
