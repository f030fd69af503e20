"""The same data gives the same fit, from every library and as people read their files."""

import io

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from datasets import assert_same, noted, sample
from hypothesis import given, settings
from hypothesis import strategies as st

import weakiv
from weakiv import InputError

DATA = sample(300)
WORDS = np.array(list("abcdefg"))[DATA.a]
HOURS = pd.Timestamp("2020-01-01 00:30") + pd.to_timedelta(DATA.b * 24 + DATA.a * 3, "h")
NUMBERS = ["v", "I(v**2)", "I(v > 2)", "C(v)", "v:w1", "np.log(v + 1)", "v.fillna(1)", "v.diff()"]
NUMBERS += ["v.isin([1, 2])", "center(v)", "lag(v)", "v.groupby(c).transform('max'):w1"]
TEXT = ["v", "I(v == 'a')", "I(v > 'c')", "C(v + v)", "C(v.fillna('q'))", "v.str.upper()", "v:w1"]
TEXT += ["I(v == words)", "lag(v)", "v.isin(['a', 'b'])", "v.map({'a': 1.5, 'b': 2, 'c': 7})"]
FLAGS = ["v", "I(v + v)", "I(~v)", "I(v & (w1 > 0))", "v:w1", "np.where(v, w1, 0)", "diff(v)"]
DATES = ["C(v)", "C(v.dt.day)", "I(v.dt.day)", "I(v.dt.day ** 2)", "I(v > v.min())"]
# The column in pandas, its type in Arrow, and the terms that are tried on it.
KINDS = [
    *[(DATA.a.astype("Int64"), kind, NUMBERS) for kind in (pa.int8(), pa.uint16(), pa.int64())],
    *[(DATA.a * 1.0, kind, NUMBERS) for kind in (pa.float32(), pa.float64())],
    *[(pd.Series(WORDS, dtype=object), kind, TEXT) for kind in (pa.string(), pa.large_string())],
    (pd.Series(WORDS, dtype="category"), pa.dictionary(pa.uint8(), pa.string()), TEXT[:-1]),
    ((DATA.z2 > 0).astype("boolean"), pa.bool_(), FLAGS),
    (HOURS.dt.tz_localize("Asia/Tokyo"), pa.timestamp("us", "Asia/Tokyo"), DATES),
    (HOURS, pa.timestamp("ms"), DATES),
    (HOURS.dt.normalize(), pa.date32(), DATES),
]
IN_MEMORY = [
    lambda table: table,
    lambda table: pa.concat_tables([table[:100], table[100:]]),
    pl.from_arrow,
    lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    lambda table: table.to_pydict(),
]
STREAMS = [ds.dataset, lambda table: pl.from_arrow(table).lazy()]


@settings(max_examples=250)
@given(st.data(), st.sampled_from(KINDS), st.booleans(), st.sampled_from(IN_MEMORY + STREAMS))
def test_every_library_gives_the_same_fit(draws, kind, gappy, convert):
    (column, arrow, terms), plain = (
        kind,
        DATA[["y", "x", "z1", "w1", "c"]].assign(words=WORDS[::-1]),
    )
    column, formula = column.mask(gappy & (DATA.t % 9 == 0)), draws.draw(st.sampled_from(terms))
    formula, values = f"y ~ {formula} | x ~ z1", pa.array(column, from_pandas=True).cast(arrow)
    try:
        fit = weakiv.fit(formula, convert(pa.table(plain).append_column("v", values)))
    except InputError as error:
        assert convert in STREAMS and "whole column" in str(error)
    else:
        assert_same(fit, weakiv.fit(formula, plain.assign(v=column)))


def test_odd_dictionaries_byte_orders_and_wrappers():
    gappy = pd.Series(WORDS).mask(DATA.t % 5 == 0)
    expected = weakiv.fit("y ~ 1 | x ~ v", DATA.assign(v=gappy))
    codes = np.where(gappy.isna(), 7, DATA.a)
    for values in (
        pa.array(gappy, from_pandas=True).dictionary_encode(null_encoding="encode"),
        pa.DictionaryArray.from_arrays(codes + 8 * (DATA.b > 1), [*"abcdefg", None] * 2),
    ):
        assert_same(weakiv.fit("y ~ 1 | x ~ v", {**DATA, "v": values}), expected)
    swapped = {**DATA, "a": DATA.a.to_numpy().astype(">u8")}
    assert_same(weakiv.fit("y ~ 1 | x ~ C(a)", swapped), weakiv.fit("y ~ 1 | x ~ C(a)", DATA))
    z = formulaic.model_matrix("0 + z1 + z2", DATA)
    assert_same(weakiv.fit_arrays(DATA.y, DATA.x, z), weakiv.fit("y ~ 1 | x ~ z1 + z2", DATA))


def test_an_integer_partition_key_gets_a_note_whose_remedy_works(tmp_path):
    DATA.to_parquet(tmp_path, partition_cols=["a"])
    for data in (pq.read_table(tmp_path), dd.read_parquet(tmp_path)):
        assert noted(
            weakiv.fit("y ~ w1 | x ~ a", data), "'a' is a categorical of numbers", "I(1 * a)"
        )
        assert_same(weakiv.fit("y ~ w1 | x ~ I(1 * a)", data), weakiv.fit("y ~ w1 | x ~ a", DATA))


@pytest.mark.parametrize(
    "wrong", [{"w1": object}, {"v": float}, {"w1": object, "z1": object}], ids=str
)
def test_the_rows_outrank_dask_s_meta(wrong):
    import dask

    data, formula = DATA.assign(v=WORDS.astype(object)), "y ~ w1 + v | x ~ z1 + np.exp(z1)"
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_map(
            lambda i: data[i::2], [0, 1], meta=data[:0].astype(wrong), enforce_metadata=False
        )
        assert_same(weakiv.fit(formula, frame), weakiv.fit(formula, data))


def test_identifiers_in_the_index():
    formula, options = (
        "y ~ lag(w1) | unit | x ~ z1",
        {"time": "period", "panel": "unit", "cluster": "period"},
    )
    assert_same(
        weakiv.fit(formula, DATA.set_index(["unit", "period"]), **options),
        weakiv.fit(formula, DATA, **options),
    )
    frame = dd.from_pandas(DATA.set_index("a").sort_index(), npartitions=2)
    assert_same(weakiv.fit("y ~ 1 | a | x ~ z1", frame), weakiv.fit("y ~ 1 | a | x ~ z1", DATA))


def through_stata(data, labels=None, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    file.seek(0)
    return pd.read_stata(file, **options)


def test_stata_s_missing_values():
    data, formula = (
        DATA.assign(w1=DATA.w1.mask(DATA.t % 7 == 0), a=DATA.a.mask(DATA.t % 11 == 0)),
        "y ~ w1 | a | x ~ z1",
    )
    assert_same(
        weakiv.fit(formula, through_stata(data, convert_missing=True)), weakiv.fit(formula, data)
    )


def test_a_partly_labelled_stata_number_gets_a_safe_remedy():
    labels = {"a": {6: "six or more"}}
    data = through_stata(DATA, labels)
    assert noted(weakiv.fit("y ~ a | x ~ z1", data), "convert_categoricals=False")
    with pytest.raises(InputError, match="convert_categoricals=False") as refusal:
        weakiv.fit("y ~ 1 | a ~ z1", data)
    assert "to_numeric" not in str(refusal.value)
    mended = through_stata(DATA, labels, convert_categoricals=False)
    assert_same(weakiv.fit("y ~ 1 | a ~ z1", mended), weakiv.fit("y ~ 1 | a ~ z1", DATA))


def test_the_remedy_for_money_as_text_keeps_every_value():
    data = DATA.assign(w1=(1000 * DATA.weight).round())
    text = data.assign(w1=data.w1.map("${:,.0f}".format))
    with pytest.raises(InputError, match="to_numeric") as refusal:
        weakiv.fit("w1 ~ 1 | x ~ z1", text)
    remedy = str(refusal.value).partition("use ")[2].rstrip(".")
    assert (eval(remedy, {"pandas": pd, "data": text}) == data.w1).all()


def test_stata_s_weeks():
    dates = pd.to_datetime((1995 + DATA.t // 52).astype(str)) + pd.to_timedelta(
        DATA.t % 52 * 7, "D"
    )
    fit = weakiv.fit("y ~ w1 | x ~ z1", DATA.assign(t=dates), time="t", lags=2)
    assert_same(fit, weakiv.fit("y ~ w1 | x ~ z1", DATA, time="t", lags=2))
    assert noted(fit, "52 a year")


def test_an_old_library_is_named_with_its_version(monkeypatch):
    monkeypatch.setattr(pl, "__version__", "1.12.0")
    monkeypatch.delattr(pl.LazyFrame, "collect_batches")
    with pytest.raises(InputError, match=r"polars 1\.34 or later, but 1\.12\.0"):
        weakiv.fit("y ~ 1 | x ~ z1", pl.from_pandas(DATA).lazy())
    assert weakiv.fit("y ~ 1 | x ~ z1", pl.from_pandas(DATA)).n == len(DATA)
