"""The table of many models, and the columns for maketables."""

import re
import shutil
import subprocess

import maketables
import pyfixest as pf
import pytest
from datasets import sample

import weakiv
from weakiv import InputError
from weakiv._inference.intervals import format_set

DATA = sample(strength=1).assign(q=lambda d: d.w2 - d.x, x2=lambda d: d.x * d.weight + 3 * d.z2)


def row(fits, label, below=0):
    lines = str(fits).splitlines()
    found = [i for i, line in enumerate(lines) if re.match(rf"\s*{re.escape(label)}  ", line)]
    cells = [re.split(r"\s{2,}", lines[i + below].strip())[not below :] for i in found]
    return [cell for own in cells for cell in own]


def test_the_table_holds_each_fit_s_own_numbers():
    formula = "y + q ~ csw(w1, z3) | sw0(a) | x ~ z1"
    fits = weakiv.fit_each(formula, DATA, cluster="h", show_controls=["w1"])
    each = list(fits.values())

    def assert_row(label, expected, below=0):
        found = [float(cell.strip("()")) for cell in row(fits, label, below)]
        assert found == pytest.approx(expected, abs=0.006)

    assert_row("x", [fit.estimates["2sls"].coef for fit in each])
    assert_row("x", [fit.estimates["2sls"].se for fit in each], below=1)
    assert_row("w1", [fit.controls().coef["w1"] for fit in each])
    assert_row("z1", [fit.first_stage().se["x", "z1"] for fit in each], below=1)
    assert_row("Effective F", [fit.f_effective for fit in each])
    assert_row("Critical value", [fit.test().critical_value for fit in each])
    assert_row("Clusters (h)", [60] * 8)
    assert_row("Observations", [600] * 8)
    assert row(fits, "Verdict") == [fit.verdict() for fit in each]
    sets = [format_set(fit.anderson_rubin().intervals, 3) for fit in each]
    assert row(fits, "Anderson-Rubin set") == sets
    assert row(fits, "a effects") == ["no", "no", "yes", "yes"] * 2
    assert row(fits, "z3") == ["no"] * 4 + ["yes"] * 4
    assert max(map(len, str(fits).splitlines())) <= 80 and str(fits).count("Verdict") > 1
    assert fits._repr_html_().count("<td") >= 8 * 12


def test_a_warning_marks_its_column_in_every_format():
    data = DATA.assign(copy=DATA.x.round(1))
    fits = weakiv.fit_each("y ~ 1 | x ~ sw(z1, copy)", data)
    assert row(fits, "Verdict") == ["weak", "strong*"]
    assert list(maketables.ETable(fits).df.droplevel(0).loc["Warning"]) == ["-", "see fit.notes"]
    for text in (str(fits), fits.to_latex(), fits._repr_html_()):
        assert re.search(r"\(2\): .{1,6}copy.{1,6} is a rounded copy", text)


def test_no_name_is_lost_and_what_differs_between_columns_is_said():
    outcome, control = "log_earnings_in_1990_real_terms", "a_control_with_a_very_long_name_indeed"
    data = DATA.assign(**{outcome: DATA.y, control: DATA.w1}, half=DATA.index % 2)
    data = data[(data.c > 0) | (data.half == 0)].assign(year=DATA.period % 12)
    options = {"show_controls": True, "lags": 3, "time": "year", "by": "half"}
    fits = weakiv.fit_each(f"{outcome} ~ {control} + C(c) | x ~ z1 + z2", data, **options)
    assert "".join(row(fits, "Outcome", i)[0] for i in (0, 1)) == outcome
    assert control in str(fits) and row(fits, "Periods") == ["12", "12"]
    assert "base level of C(c) differs" in fits.to_latex() and "cannot reject" in fits.to_latex()


def test_several_regressors_judges_and_few_clusters():
    formulas = ["y ~ 1 | x + x2 ~ z1 + z2 + z3", "y ~ 1 | x ~ C(judge)", "y ~ 1 | x ~ z1"]
    fits = weakiv.fit_each(formulas, DATA.assign(few=DATA.h % 15), cluster="few")
    assert row(fits, "Instruments") == ["3", "11", "1"]
    assert row(fits, "x2 on z2") and row(fits, "Anderson-Rubin, x2") and row(fits, "Bootstrap set")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles_and_fits_the_page(tmp_path):
    name, wide = "ΔSHARE_OF_WOMEN ≥ 5% & #1 <$> ^~{", "[HOUSEHOLD_INCOME_WAVE_TWO]*"
    data = DATA.assign(**{name: DATA.w1, wide: 1e4 * DATA.q, "noise": DATA.w2[::-1].to_numpy()})
    formula = f"y + `{wide}` ~ `{name}` + sw0(C(h)) | sw0(a^b) | x ~ sw(z1 + z2, noise)"
    body = weakiv.fit_each(formula, data, by="c", show_controls=True).to_latex()
    body += "\n\n" + weakiv.fit_each(f"`{wide}` ~ sw(w1, w2, a, b, c, g) | x ~ z1", data).to_latex()
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "table.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_columns_share_their_rows_with_pyfixest():
    formula = "y ~ w1 + C(c) | a + b^judge | x ~ z1 + z2"
    fit = weakiv.fit(formula, DATA, cluster="h", show_controls=True)
    ours = [fit.column(what) for what in ("ols", "first_stage", "reduced_form", "GMMf")]
    theirs = pf.feols(formula.replace("a + b", "a+b"), DATA, vcov={"CRV1": "h"})
    keys = ["N", "n_clusters", "kleibergen_paap", "anderson_rubin", "verdict", "estimator"]
    table = maketables.ETable([*ours, fit, theirs], model_stats=keys).df.droplevel(0)
    assert table.index.is_unique and list(table.columns.get_level_values(0)) == [*"yxyyyy"]
    for label in ("x", "w1", "C(c)=1", "Observations"):
        (found,) = (own for name, own in table.iterrows() if name.endswith(label.lstrip("C(c)")))
        assert found.iloc[4] == found.iloc[5] != ""
    estimators = ["OLS", "First stage", "Reduced form", "GMMf", "2SLS", "-"]
    assert list(table.loc["Estimator"]) == estimators
    assert list(table.loc["Verdict (2SLS)"].iloc[[0, 4]]) == ["-", fit.verdict()]
    assert table.loc["Kleibergen-Paap F"].iloc[4] == f"{fit.kleibergen_paap.f:.3f}"
    assert table.loc["Anderson-Rubin 95% set"].iloc[4] == format_set(fit.anderson_rubin().intervals)
    assert "Verdict (GMMf)" in maketables.ETable([theirs, ours[3]]).df.droplevel(0).index
    assert maketables.ETable(weakiv.fit_each("y + q ~ 1 | x ~ z1", DATA)).df.shape[1] == 2


def test_a_first_stage_of_several_and_refusals():
    fit = weakiv.fit("y ~ 1 | x + x2 ~ z1 + z2", DATA)
    column = fit.column("first_stage", regressor="x2")
    assert column.__maketables_depvar__ == "x2"
    assert list(column.__maketables_coef_table__.b) == list(fit.first_stage().coef["x2"])
    assert column.__maketables_stat__("f_own") == fit.strength().f_effective["x2"]
    assert column.__maketables_stat__("f_effective") is None
    for call, message in (
        (lambda: fit.column("first_stage"), "regressor='x'"),
        (lambda: fit.column("ols", regressor="x"), "Only a first stage"),
        (lambda: fit.column("first stage"), "Did you mean 'first_stage'"),
        (lambda: fit.column("gmm"), "weight_matrix"),
        (lambda: weakiv.fit("y ~ 1 | x ~ C(judge)", DATA).column("first_stage"), "groups"),
    ):
        with pytest.raises(InputError, match=message):
            call()
