"""The verdict: when it says strong, why it does not, and that its advice works."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from boundary_designs import DESIGNS, series
from datasets import MROZ, load, sample

import weakiv
from weakiv import InputError
from weakiv._inference.bootstrap import WildDraws
from weakiv._inference.robust_sets import InvertibleTest

BASE, JUDGES = "y ~ w1 | x ~ z1 + z2 + z3", "y ~ w1 | a | x ~ C(judge)"


def text(fit):
    return " ".join(str(fit).split())


def first(design, wanted, estimator="2sls"):
    signal, rng = design.signal(estimator), np.random.default_rng(0)
    return next(fit for _ in range(2000) if wanted(fit := design.fit(signal, rng)))


def test_strong_needs_both_tests_and_the_verdict_says_why_not():
    design = DESIGNS["50 unequal clusters, k = 1"]()
    fit = first(design, lambda fit: fit.test().reject and not fit.is_strong())
    assert not fit.test(method="jackknife").reject and fit.is_strong("2sls") is False
    verdict = text(fit).partition("Verdict:")[2]
    assert f"check (p = {fit.test(method='jackknife').pvalue:.3f})" in verdict
    assert (
        re.search(r"as its variance rests on about \d+ clusters", verdict) and "weak" not in verdict
    )
    assert re.search(r"2SLS effective F [\d. ]+ unconfirmed", text(fit))
    stored, tidy = fit.to_dict()["estimates"], fit.tidy()
    assert (stored["2sls"]["reject"], stored["2sls"]["strong"]) == (True, False)
    assert stored["ols"]["strong"] is None and tidy.reject["2sls"] and not tidy.strong["2sls"]
    words = stored["gmmf"]["verdict"], tidy.verdict["liml"], fit.__maketables_stat__("verdict")
    assert {fit.verdict(), fit.to_dict()["verdict"], *words} == {"unconfirmed"}


@pytest.mark.parametrize("name", ["20 clusters, k = 5", "300 rows, very unequal weights, k = 5"])
def test_the_verdict_follows_the_two_tests_and_gmmf_is_advised_only_without_doubt(name):
    design, seen = DESIGNS[name](), set()
    signal, rng = design.signal("gmmf", 2.5), np.random.default_rng(0)
    for fit in (design.fit(signal, rng) for _ in range(25)):
        for own in ("2sls", "liml", "gmmf"):
            passed = fit.test(own).reject * (1 + fit.test(own, method="jackknife").reject)
            assert fit.verdict(own) == ("weak", "unconfirmed", "strong")[passed]
            seen.add(passed)
        sure = fit.is_strong("gmmf") and "Warning" not in str(fit)
        assert ("Consider reporting GMMf" in text(fit)) == (sure and not fit.is_strong())
    assert seen == {0, 1, 2}


@pytest.mark.parametrize("clusters", [None, 4, 6, 8, 15, 50])
@pytest.mark.parametrize("strength", [0, 0.5, 1, 3, 30])
def test_a_report_with_one_instrument_is_short(clusters, strength):
    for seed in range(3):
        data = sample(seed=seed, strength=strength).assign(c=lambda d: d.g % (clusters or 1))
        fit = weakiv.fit("y ~ w1 | a | x ~ z1", data, cluster=clusters and "c")
        assert fit.notes or len(str(fit).splitlines()) <= 28
        assert "Hansen" not in str(fit) and not re.search("^(LIML|GMMf)", str(fit), re.M)
        assert list(fit.tidy().index) == ["ols", "2sls", "liml", "gmmf"]


def test_notes_of_one_kind_are_grouped_in_the_report_alone():
    data = sample()
    data = data.join(pd.DataFrame({f"f{i}": data.a + i for i in range(50)}))
    fit = weakiv.fit(f"y ~ {' + '.join(data.columns[-50:])} | a | x ~ z1", data)
    assert "'f0': it is absorbed" in text(fit) and "'f1', 'f2', 'f3' and 46 more" in text(fit)
    assert len(fit.notes) == 50 and len(str(fit).splitlines()) < 32


@pytest.mark.parametrize("regressors", [5, 10])
@pytest.mark.parametrize("cluster", [None, ["a", "b"]])
def test_a_report_with_up_to_ten_regressors_has_at_most_sixty_lines(regressors, cluster):
    rng, data = np.random.default_rng(0), sample()
    z = pd.DataFrame(rng.normal(size=(600, 12))).add_prefix("instrument_")
    x = pd.DataFrame(z.to_numpy()[:, :regressors] + rng.normal(size=(600, regressors)))
    x = x.add_prefix("regressor_")
    formula = f"y ~ w1 | {' + '.join(x)} ~ {' + '.join(z)}"
    lines = str(weakiv.fit(formula, data.join(x).join(z), cluster=cluster)).splitlines()
    assert len(lines) <= 60 and max(map(len, lines)) <= 80


def test_each_set_is_computed_once(monkeypatch):
    fit = weakiv.fit(BASE, sample(), cluster="a")
    report = str(fit)
    monkeypatch.setattr(InvertibleTest, "_invert", None)
    monkeypatch.setattr(WildDraws, "invert", None)
    assert fit.anderson_rubin(1).intervals and fit.anderson_rubin(bootstrap=9999).intervals
    assert fit.to_latex() and str(fit) == report


def test_a_clear_case_is_strong_with_no_warning():
    fit = weakiv.fit(BASE, sample(strength=5), cluster="g", weight_matrix=np.eye(3))
    assert all(fit.is_strong(name) for name in ("2sls", "liml", "gmmf", "gmm")) and not fit.notes


def test_under_ten_clusters_the_level_is_not_assured():
    fit = weakiv.fit("y ~ 1 | x ~ z1", sample(strength=50), cluster="a")
    assert fit.is_strong() and "5% level: there are only 7 clusters" in text(fit)


@pytest.mark.parametrize("jackknife", [None, False])
@pytest.mark.parametrize("n", [4000, 150_000])
def test_two_instruments_need_more_than_the_paper_s_value(n, jackknife):
    rng = np.random.default_rng(0)
    (u, v), z = rng.normal(size=(2, n)), rng.normal(size=(n, 2))
    v -= z @ np.linalg.lstsq(z, v)[0]
    for f, strong in {6.5: False, 14: True}.items():
        x = z.sum(axis=1) * np.sqrt(f / n) + v
        fit = weakiv.fit_arrays(u + v, x, z, jackknife=jackknife)
        assert fit.test().reject and fit.is_strong() is strong
        assert fit.verdict() == ("strong" if strong else "unconfirmed")
        verdict = text(fit).partition("Verdict:")[2]
        assert ("(p = 0." in verdict) != strong and not re.search(r"[1-9]\.\d", verdict)


def large(rare=False):
    rng, n = np.random.default_rng(0), 120_000
    data = {name: rng.normal(size=n) for name in ("y", "x", "z")}
    data |= {"few": np.arange(n) % 60, "many": np.arange(n) % 5000, "judge": np.arange(n) % 40}
    if rare:
        data["judge"][:50], data["z"][200:] = 40, 0
    return data


@pytest.mark.parametrize(
    ("instrument", "cluster", "rare", "runs"),
    [
        ("z", None, False, False),
        ("z", "many", False, False),
        ("C(judge)", None, False, False),
        ("z", "few", False, True),
        ("z", ["many", "few"], False, True),
        ("z", None, True, True),
        ("C(judge)", None, True, True),
    ],
)
def test_the_check_is_skipped_only_where_it_cannot_matter(instrument, cluster, rare, runs):
    formula = f"y ~ 1 | x ~ {instrument}"
    fit = weakiv.fit(formula, large(rare), cluster=cluster)
    assert ("Jackknife F" in str(fit)) == runs and "did not run" not in text(fit)
    if not runs:
        with pytest.raises(InputError, match=r"sample is large.*jackknife=True"):
            fit.test(method="jackknife")
        forced = weakiv.fit(formula, large(), cluster=cluster, jackknife=True)
        assert forced.test(method="jackknife").statistic == pytest.approx(fit.f_effective, rel=0.01)


def test_a_small_sample_with_no_check_says_so_with_the_remedy():
    data = sample(strength=5)
    by, stream = data.groupby("judge")[["y", "x"]], ds.dataset(pa.table(data))
    for fit, remedy in {
        weakiv.fit(JUDGES, data, jackknife=False): "jackknife=True",
        weakiv.fit(JUDGES, stream): "into memory",
        weakiv.fit_groups(by.size(), by.mean(), by.cov()): "weakiv.fit",
    }.items():
        assert fit.is_strong() and any("did not run" in n and remedy in n for n in fit.notes)
        with pytest.raises(InputError, match=remedy):
            fit.test(method="jackknife")
    with pytest.raises(InputError, match="jackknife=True needs the rows"):
        weakiv.fit(JUDGES, stream, jackknife=True)
    assert weakiv.fit(JUDGES, stream, vcov="iid").test(method="jackknife").reject


def test_many_effects_fall_back_on_the_usual_factors():
    data, rng = sample(12_000), np.random.default_rng(0)
    data = data.assign(g=np.arange(12_000) // 6, h=rng.permutation(12_000) % 1100)
    fit = weakiv.fit("y ~ 1 | g + h | x ~ z1 + z2 + z3", data)
    assert "too many for exact leverages" in text(fit)
    # The test as designed has one factor more than the effective F.
    kept = 1 - (2000 + 1100 - 1 + 3) / 12_000
    assert fit.test(method="jackknife").statistic == pytest.approx(kept * fit.f_effective)
    assert fit.influence().coef_without.isna().all() and "no coef_without" in text(fit)


def test_judges_as_the_panel_with_long_lags_get_no_verdict():
    design = series(30, 1, 25, 0.0, 20, judges=True)
    fit = first(design, lambda fit: fit.test().reject)
    assert fit.is_strong() is None and "withheld" in str(fit) and "Do not trust" in text(fit)
    judges = {"judge": design.options["panel"], "t": design.options["time"]}
    data = dict(
        zip("yx", design.draw(design.signal("2sls"), np.random.default_rng(0)), strict=True)
    )
    for lags, withheld in {25: True, 3: False}.items():
        fit = weakiv.fit("y ~ 1 | x ~ C(judge)", data | judges, panel="judge", time="t", lags=lags)
        assert (fit.is_strong() is None) == withheld == ("clustering on the judge" in text(fit))


def test_a_test_that_cannot_reject_says_so_and_is_not_recommended():
    rng = np.random.default_rng(0)
    z, (y, x) = rng.normal(size=(1000, 12)), rng.normal(size=(2, 1000))
    fit = weakiv.fit_arrays(y, x, z, cluster=np.arange(1000) % 20)
    assert fit.anderson_rubin().intervals == [(-np.inf, np.inf)]
    assert "cannot reject" in fit.anderson_rubin().notes[0] and "cannot reject" in text(fit)
    assert "Next, report fit.anderson_rubin(bootstrap=9999)," in text(fit)
    said = text(weakiv.fit_arrays(y, x, z, cluster=np.arange(1000) % 12))
    assert "use fewer instruments" in said and "Next, report" not in said
    assert (
        not weakiv.fit_arrays(y, x, z[:, :3], cluster=np.arange(1000) % 20).anderson_rubin().notes
    )
    assert "cannot reject" in weakiv.fit_arrays(y, x, z, lags=60).anderson_rubin().notes[0]


def always_alike(data):
    return data.assign(
        x=data.x.mask(data.judge < 4, 0), y=data.y.mask(data.judge < 4, 0), a=data.judge // 2
    )


@pytest.mark.parametrize("judges", [3, 14, 260])
@pytest.mark.parametrize("change", [lambda data: data, always_alike])
@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "b"}, {"cluster": "few"}, {"cluster": ["g", "few"]}, {"lags": 2}],
    ids=str,
)
def test_every_step_that_is_recommended_works(judges, change, options):
    data = sample(3000, judges=judges + 3, strength=0).assign(few=lambda d: d.g % 25)
    data = change(data)
    fit = weakiv.fit("y ~ 1 | a | x ~ C(judge)", data, **options)
    verdict = text(fit).partition("Verdict:")[2].partition("Note:")[0]
    if "bootstrap" in verdict:
        assert "cannot reject" not in str(fit.anderson_rubin(bootstrap=199))
    if "anderson_rubin()" in verdict or "Rubin set above" in verdict:
        assert "cannot reject" not in str(fit.anderson_rubin())
    if "clr()" in verdict:
        assert 0 <= fit.clr().pvalue <= 1 and (fit.k > 50 or fit.clr().intervals)
    if "fit_judges" in verdict:
        assert weakiv.fit_judges("y ~ 1 | a | x ~ C(judge)", data, **options).estimate.se > 0
    assert (
        fit.is_strong()
        or fit.is_strong("gmmf")
        or re.search("Next,|No test that|Do not trust", verdict)
    )


def test_the_patent_verdict_recommends_only_fit_judges():
    formula = "ln_total_patents_appl ~ 1 | ind_year | dallowed ~ C(examiner)"
    data = load("fhl.parquet")
    said = text(weakiv.fit(formula, data[data.gau.astype(int).between(1600, 2200)]))
    assert "fit_judges" in said and "anderson_rubin()" not in said and "clr()" not in said


def test_is_strong_checks_its_argument():
    fit = weakiv.fit(BASE, sample(), cluster="c")
    assert fit.is_strong("gmmf") is None
    for name, message in {"gmm": "weight_matrix", "ols": "must be one of"}.items():
        with pytest.raises(InputError, match=message):
            fit.is_strong(name)
    with pytest.raises(InputError, match="True, False or None"):
        weakiv.fit(BASE, sample(), jackknife="yes")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("size", [10, 12])
def test_the_latex_fits_an_article_page(size, tmp_path):
    fits = [
        weakiv.fit(MROZ, load("wooldridge:mroz")),
        weakiv.fit(BASE, sample(strength=90), cluster="c", weight_matrix=np.eye(3)),
    ]
    body = "\n\\newpage\n".join(fit.to_latex() for fit in fits)
    page = f"\\documentclass[{size}pt]{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "report.tex").write_text(page)
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "report"], cwd=tmp_path, text=True)
    assert "Overfull" not in log and "(2 pages" in log


@pytest.mark.parametrize("cluster", ["c", None])
def test_a_single_treated_unit_is_never_strong(cluster):
    rng, c = np.random.default_rng(3), np.arange(1500) // 30
    v, u = rng.normal(size=(2, 50))[:, c] + rng.normal(size=(2, 1500))
    z = 1.0 + (c == 0 if cluster else np.arange(1500) == 0)
    fit = weakiv.fit("y ~ 1 | x ~ z", {"c": c, "z": z, "x": v + 9 * z, "y": u + v}, cluster=cluster)
    assert fit.test().reject and not fit.is_strong()
    assert fit.test(method="jackknife").statistic == 0


def test_short_judges_in_an_uneven_panel_get_no_verdict():
    rng, judge = np.random.default_rng(1), np.repeat(np.arange(20), [10] * 15 + [2000] * 5)
    y, x = rng.normal(size=(2, len(judge)))
    fit = weakiv.fit("y ~ 1 | x ~ C(j)", {"y": y, "x": x, "j": judge}, lags=19, panel="j")
    assert fit.is_strong("gmmf") is None and "clustering on the judge" in text(fit)


def test_fewer_instruments_are_advised_only_if_that_can_help():
    data = sample(100, strength=0).assign(c=np.arange(100) % 5, e=np.arange(100) // 4)
    assert "fewer instruments" not in text(
        weakiv.fit("y ~ 1 | e | x ~ z1 + z2 + z3", data, cluster="c")
    )


def test_extreme_settings_give_an_answer():
    fit = weakiv.fit("y ~ 1 | x ~ z1 + z2", sample(), cluster="a")
    assert not fit.test(method="jackknife", alpha=1e-100).reject
    with pytest.warns(UserWarning, match="tau"):
        assert fit.test(method="jackknife", tau=1e300).critical_value > 1
