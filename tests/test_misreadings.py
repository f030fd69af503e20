"""What may not be what the author meant is named, and the remedy that is printed works."""

import io
import re
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import assert_same, noted, sample

import weakiv
from weakiv import InputError

DATA = sample()
NAMES = pd.Series([f"Juge René {letter}" for letter in "ABCDEFGHIJKL"])[DATA.judge].to_numpy()


def told(formula, data, call=weakiv.fit, **options):
    try:
        return " ".join(call(formula, data, **options).notes)
    except InputError as error:
        return str(error)


def printed(text, start):
    """The code in `text` that begins with `start`, up to the next space outside brackets."""
    rest = text[text.index(start) :]
    ends = (m.start() for m in re.finditer(r"[.;,]?(\s|$)", rest))
    for code in (rest[:end] for end in ends):
        try:
            compile(code.replace("`", "'"), "", "eval")
        except SyntaxError:
            continue
        return code
    raise AssertionError(text)


def run(code, data):
    return eval(code, {"pandas": pd, "data": data})


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("y ~ w1 - w2 | x ~ z1", "y ~ I(w1 - w2) | x ~ z1"),
        ("y - w2 ~ w1 | x ~ z1", "I(y - w2) ~ w1 | x ~ z1"),
        ("y ~ w1 | x - w2 ~ z1", "y ~ w1 | I(x - w2) ~ z1"),
        ("y ~ w1 | x ~ z3 + z1 - z2", "y ~ w1 | x ~ z3 + I(z1 - z2)"),
        ("y ~ w1 | x ~ (z1 - z2):b", "y ~ w1 | x ~ I(z1 - z2):b"),
        ("y ~ w1 | x ~ (1 - b):z1", "y ~ w1 | x ~ I(1 - b):z1"),
        ("y ~ w1 | x ~ (b - 1):z1", "y ~ w1 | x ~ I(b - 1):z1"),
        ("y ~ w1 | a - b | x ~ z1", "y ~ w1 | I(a - b) | x ~ z1"),
        ("y ~ w1 + w1:w1 | x ~ z1", "y ~ w1 + I(w1**2) | x ~ z1"),
        ("y ~ w1*w1*w1 | x ~ z1", "y ~ I(w1**3) | x ~ z1"),
        ("y ~ w1 | x:x ~ z1", "y ~ w1 | I(x**2) ~ z1"),
        ("y ~ np.exp(w1):np.exp(w1) | x ~ z1", "y ~ I(np.exp(w1)**2) | x ~ z1"),
        ("y ~ w1/weight | x ~ z1", "y ~ I(w1/weight) | x ~ z1"),
    ],
)
def test_a_term_that_vanishes(formula, meant):
    fit = weakiv.fit(formula, DATA)
    assert "Warning" in str(fit) and printed(" ".join(fit.notes), "I(") in meant
    assert "I(" not in told(meant, DATA)


@pytest.mark.parametrize(
    "controls",
    ["w1*w2 - w1:w2", "w1 - 1", "(w1 + w2)**2 - w2", "C(b)/w1", "s/w1", "s:w1 + s", "-1 + w1"],
)
def test_the_formula_language_used_rightly_gets_no_warning(controls):
    assert "I(" not in told(f"y ~ {controls} | x ~ z1", DATA.assign(s=NAMES))


def test_a_category_of_numbers_among_the_endogenous():
    data = DATA.astype({"c": "category"})
    fit = weakiv.fit("y ~ C(c) | x:c ~ z1:C(c)", data)
    assert_same(fit, weakiv.fit("y ~ C(c) | x:I(1 * c) ~ z1:C(c)", data))
    assert noted(fit, "taken as a number", "C(c)", "I(1 * c)")


@pytest.mark.parametrize("step", ["YS", "QS", "D"])
@pytest.mark.parametrize("kind", ["datetime64[s]", str])
def test_a_date_where_a_number_gives_a_trend(step, kind):
    data = DATA.assign(when=pd.date_range("2001", periods=4, freq=step)[DATA.b].astype(kind))
    trend = printed(told("y ~ w1 | a + C(a):when | x ~ z1", data), "I(")
    assert_same(
        weakiv.fit(f"y ~ w1 | a + C(a):{trend} | x ~ z1", data),
        weakiv.fit("y ~ w1 | a + C(a):b | x ~ z1", data),
        1e-7,
    )


@pytest.mark.parametrize("call", [weakiv.fit_judges, weakiv.ujive])
def test_judge_identifiers_without_c(call):
    assert "write C(judge)" in told("y ~ w1 | x ~ judge", DATA, call)
    for instrument in ("C(judge)", "z1", "I(z1 > 0)"):
        assert "whole numbers" not in told(f"y ~ w1 | x ~ {instrument}", DATA, call)


SPELLINGS = {
    "case": str.upper,
    "a full stop": "{}.".format,
    "spaces": lambda name: name.replace(" ", "\xa0", 1) + " " * (name[-1] < "F"),
    "Unicode form": lambda name: unicodedata.normalize("NFD", name),
}
ROLES = [
    ("y ~ 1 | x ~ C(s)", {}),
    ("y ~ 1 | s^b | x ~ z1", {}),
    ("y ~ 1 | x ~ z1", {"cluster": "s"}),
]


@pytest.mark.parametrize(("formula", "options"), ROLES)
@pytest.mark.parametrize("cause", [*SPELLINGS, "type", "zeros"])
def test_one_label_in_two_spellings(cause, formula, options):
    right = pd.Series(NAMES if cause in SPELLINGS else DATA.judge, dtype=object)
    other = right.map(SPELLINGS.get(cause, "{:03}".format if cause == "zeros" else str))
    data = DATA.assign(s=right.mask(DATA.index % 3 == 0, other))
    fit = weakiv.fit(formula, data, **options)
    assert noted(fit, "'s' has labels that differ only in", cause)
    assert_same(fit, weakiv.fit(formula, data.assign(s=pd.factorize(data.s)[0]), **options))
    mended = data.assign(s=run(printed(" ".join(fit.notes), "data["), data))
    expected = weakiv.fit(formula, DATA.assign(s=DATA.judge), **options)
    assert weakiv.fit(formula, mended, **options).n == expected.n
    assert_same(weakiv.fit(formula, mended, **options), expected)


@pytest.mark.parametrize(("formula", "options"), ROLES)
@pytest.mark.parametrize("mark", ["NA", ".", "", " "])
def test_a_mark_of_a_missing_value_as_a_label(mark, formula, options):
    data = DATA.assign(s=np.where(DATA.index % 9 == 0, mark, NAMES)).astype({"s": "category"})
    for held in (data, ds.dataset(pa.table(data)), pl.from_pandas(data.astype({"s": str}))):
        text = told(formula, held, **options)
        assert f"has the label {mark!r}" in text
    fit = weakiv.fit(formula, data.assign(s=run(printed(text, "data["), data)), **options)
    assert_same(fit, weakiv.fit(formula, data[data.s != mark], **options))
    assert not noted(fit, "has the label")


FORMATS = [
    "${:,.2f}".format,
    "{:.2f} €".format,
    lambda v: f"{v:,.2f}".replace(",", " "),
    lambda v: f"{v:,.2f}".replace(",", "\u202f").replace(".", ","),
    lambda v: f"{v:,.2f}".replace(",", "'"),
    lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda v: str(v).replace(".", ","),
    lambda v: str(v).replace("-", "\u2212"),
    lambda v: f"({-v:,.2f})" if v < 0 else f"{v:,.2f}",
    lambda v: f"{v:,}" if abs(v) >= 1000 else v,
]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("formula", ["v ~ 1 | x ~ z1", "y ~ v | x ~ z1"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_the_remedy_for_numbers_as_text_keeps_every_value(form, formula, dtype):
    right = (731.25 * (DATA.judge - 4)).mask(DATA.index == 3)
    data = DATA.assign(v=right.map(form, na_action="ignore").astype(dtype))
    remedy = printed(told(formula, data), "pandas.to_numeric")
    np.testing.assert_array_equal(run(remedy, data), right)


def test_commas_that_could_be_either_get_no_conversion():
    text = told("v ~ 1 | x ~ z1", DATA.assign(v=(1001 + DATA.g).map("{:,}".format)))
    assert "thousands=','" in text and "decimal=','" in text and "to_numeric" not in text


def test_the_remedy_for_a_name_with_a_space():
    data = DATA.assign(**{"in union": np.where(DATA.x > 0, "yes", "no")})
    term = printed(told("y ~ 1 | `in union` ~ z1", data), "I(")
    assert weakiv.fit(f"y ~ 1 | {term} ~ z1", data).f == pytest.approx(
        weakiv.fit("y ~ 1 | I(x > 0) ~ z1", data).f
    )
    assert "Write `in union`" in told("y ~ in union | x ~ z1", data)


@pytest.mark.parametrize(
    "copy",
    [
        lambda x: x.astype("float32"),
        lambda x: x.round(2),
        lambda x: x.round(),
        lambda x: (4 * x).round() / 4,
        lambda x: np.floor(10 * x) / 10,
        lambda x: x.map("{:.3g}".format).astype(float),
    ],
)
def test_an_instrument_that_is_the_regressor_rounded(copy):
    data = DATA.assign(v=copy(DATA.x))
    fits = [weakiv.fit("y ~ w1 | x ~ v + z1", d) for d in (data, pl.from_pandas(data).lazy())]
    fits.append(weakiv.fit("y ~ w1 | v ~ x", data))
    assert re.search("rounded copy|built from it", told("y ~ 1 | x + w1 ~ z1 + v", data))
    assert all(noted(fit, "is a rounded copy of", "'v'", "'x'", "OLS") for fit in fits)
    arrays = (data[name].to_numpy() for name in ("y", "x", "v"))
    assert noted(weakiv.fit_arrays(*arrays), "rounded copy")


def test_a_copy_in_other_units_or_among_judges():
    scaled = DATA.assign(v=(2.54 * DATA.x).astype("float32"))
    assert "but for rounding, so 2SLS is OLS" in told("y ~ w1 | x ~ v", scaled)
    assert "rounded copy" in told(
        "y ~ w1 | x ~ v", DATA.assign(v=DATA.x.round(2)), weakiv.fit_judges
    )


def test_a_first_stage_that_is_merely_strong_gets_no_warning():
    assigned = 1.0 * (DATA.z1 > 0)
    for z, x in [
        (assigned, assigned.mask(DATA.index == 99, 1 - assigned)),
        (DATA.z1, DATA.z1 + 0.001 * DATA.z2),
        (DATA.judge, DATA.judge.mask(DATA.index % 100 == 99, 0)),
        (DATA.z1.round(2), DATA.z1.round(2).mask(DATA.index % 100 == 99, 0)),
    ]:
        assert "copy" not in told("y ~ 1 | x ~ z1", DATA.assign(x=x, z1=z))


@pytest.mark.parametrize(
    ("above", "sep", "read"),
    [
        *(("", sep, {}) for sep in ";\t| "),
        ("Wages by firm,,\n", ",", {}),
        ("Wages by firm\n", ",", {}),
        ("Wages,,\n\nIn dollars,,\n", ",", {}),
        ("Wages by firm\n", ";", {}),
        ("", ",", {"header": None}),
    ],
)
def test_a_file_that_was_read_wrongly(above, sep, read):
    text = above + DATA[["y", "x", "z1"]].to_csv(sep=sep, index=False)
    message = told("y ~ 1 | x ~ z1", pd.read_csv(io.StringIO(text), **read))
    call = printed(message, "read_csv(").replace("...", "file")
    mended = eval(call, {"read_csv": pd.read_csv, "file": io.StringIO(text)})
    assert_same(weakiv.fit("y ~ 1 | x ~ z1", mended), weakiv.fit("y ~ 1 | x ~ z1", DATA))


def test_names_with_spaces_around_them():
    data = DATA.rename(columns=lambda name: f" {name}")
    exec(told("y ~ 1 | x ~ z1", data).partition("Strip them: ")[2].rstrip("."), {"data": data})
    assert weakiv.fit("y ~ 1 | x ~ z1", data).n == len(data)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        *((theirs, "lag(z1, 2)") for theirs in ("l(z1, 2)", "L2.z1", "z1(-2)", "z1[_n-2]")),
        *(
            (theirs, "lag(z1, range(1, 4))")
            for theirs in ("l(z1, 1:3)", "L(1/3).z1", "z1(-1 to -3)")
        ),
        *((theirs, "lag(z1, -1)") for theirs in ("f(z1)", "F.z1", "z1(+1)")),
        *((theirs, "diff(z1)") for theirs in ("d(z1)", "D.z1")),
        *((theirs, "C(b)") for theirs in ("factor(b)", "as.factor(b)", "i.b")),
        ("lag(z1, k=2)", "lag(z1, 2)"),
        ("lag(z1, c(1, 3))", "lag(z1, [1, 3])"),
        ("c.z1#c.z1", "I(z1**2)"),
        ("LD.z1", "lag(diff(z1))"),
        ("ib2.b", "C(b, contr.treatment(2))"),
        ("ln(weight)", "np.log(weight)"),
        ("ifelse(z1 > 0, 1, 0)", "np.where(z1 > 0, 1, 0)"),
    ],
)
def test_another_tool_s_spelling(theirs, ours):
    d, i, f = DATA, 3, 2.5  # noqa: F841
    options = {"time": "period", "panel": "unit"}
    with pytest.raises(InputError, match=re.escape(f"Write {ours} for {theirs}.")):
        weakiv.fit(f"y ~ w1 | x ~ {theirs}", DATA, **options)
    assert weakiv.fit(f"y ~ w1 | x ~ {ours}", DATA, **options).f > 0


@pytest.mark.parametrize(
    "formula", ["y ~ w1 + [x ~ z1]*(1 + w1)", "y ~ w1**2 + [x ~ z1]", "y ~ 0 | x ~ z1**2"]
)
def test_a_message_quotes_only_what_was_typed(formula):
    assert re.search(r"In '(.*?)',", told(formula, DATA))[1] in formula


def test_brackets_among_the_effects():
    for short, long in [("C(b):(w1 + w2)", "C(b):w1 + C(b):w2"), ("b^(a + c)", "b^a + b^c")]:
        fit, expected = (weakiv.fit(f"y ~ 1 | b + {e} | x ~ z1", DATA) for e in (short, long))
        assert_same(fit, expected)
        assert fit.notes == expected.notes
