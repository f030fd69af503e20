"""Local projections equal fits on columns that are built by hand."""

import fish_market
import matplotlib
import numpy as np
import polars as pl
import pytest
from datasets import assert_same, noted, sample

import weakiv
from weakiv import InputError

matplotlib.use("agg")
DATA = sample(strength=1).assign(z1=lambda d: d.z1.where(d.index % 17 > 0), d=lambda d: d.x > 1)
CLOCK = {"time": "period", "panel": "unit"}


def by_hand(column, horizon, summed):
    series = column.set_axis(DATA.set_index(["unit", "period"]).index)
    later = [
        series.reindex(list(zip(DATA.unit, DATA.period + h, strict=True))).to_numpy()
        for h in (range(horizon + 1) if summed else [horizon])
    ]
    return np.sum(later, axis=0)


@pytest.mark.parametrize("cumulative", [False, "outcome", "both"])
@pytest.mark.parametrize(
    ("options", "at"),
    [
        ({}, lambda h: {"lags": h + 1}),
        ({"lags": 3, "weights": "weight"}, lambda h: {"lags": 3, "weights": "weight"}),
        ({"lags": 0}, lambda h: {}),
        ({"cluster": "h"}, lambda h: {"cluster": "h"}),
        ({"vcov": "iid"}, lambda h: {"vcov": "iid"}),
    ],
)
@pytest.mark.parametrize("regressors", [["x"], ["x", "x:weight"]], ids=len)
def test_each_horizon_equals_its_own_fit(regressors, options, at, cumulative):
    formula = f"np.arcsinh(y) ~ lag(y) | a | {' + '.join(regressors)} ~ z1 + z2 + z3"
    fits = weakiv.local_projections(
        formula, DATA, horizons=[3, 0, 1], cumulative=cumulative, **CLOCK, **options
    )
    assert list(fits) == [3, 0, 1]
    for h, fit in fits.items():
        columns = {"x1": DATA.x, "x2": DATA.x * DATA.weight}
        if cumulative == "both":
            columns = {name: by_hand(column, h, True) for name, column in columns.items()}
        data = DATA.assign(led=by_hand(np.arcsinh(DATA.y), h, cumulative), **columns)
        names = " + ".join(list(columns)[: len(regressors)])
        alone = weakiv.fit(f"led ~ lag(y) | a | {names} ~ z1 + z2 + z3", data, **CLOCK, **at(h))
        assert (fit.n, fit.regressors, fit.verdict()) == (alone.n, regressors, alone.verdict())
        ours, theirs = (own.tidy()[["coef", "se", "f"]].to_numpy(float) for own in (fit, alone))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_without_time_leads_follow_the_rows_with_a_note():
    fits = weakiv.local_projections("y ~ w1 | x ~ z2", pl.from_pandas(DATA), horizons=np.arange(3))
    assert_same(fits[2], weakiv.fit("lag(y, -2) ~ w1 | x ~ z2", DATA, lags=3))
    assert noted(fits[2], "row order") and not fits.notes
    fits = weakiv.local_projections("y ~ w1 | unit | x ~ z2", DATA, horizons=[1])
    assert "cross from one unit to the next" in fits.notes[0]


@pytest.mark.parametrize("cumulative", [False, "outcome", "both"])
def test_a_warning_on_the_outcome_reaches_every_horizon(cumulative):
    formula = "I((y > 0) + (y > 1)) ~ w1 | x ~ z1 + z2"
    fits = weakiv.local_projections(formula, DATA, horizons=[0, 1], cumulative=cumulative, **CLOCK)
    assert all(noted(fit, "between two comparisons") for fit in fits.values())


def test_a_panel_is_advised_to_cluster():
    fits = weakiv.local_projections("y ~ 1 | x ~ z2", DATA, horizons=[1], **CLOCK)
    assert "cluster='unit'" in fits.notes[0]
    fits = weakiv.local_projections("y ~ 1 | x ~ z2", DATA, horizons=[1], cluster="unit", **CLOCK)
    assert not fits.notes and not noted(fits[1], "change nothing")


@pytest.mark.parametrize(
    ("formula", "cumulative"),
    [("x ~ 1 | x ~ z2", False), ("y ~ y | x ~ z2", False), ("y ~ 1 | x ~ I(1 * x)", "both")],
)
def test_a_horizon_that_is_exact_or_past_the_data_is_noted(formula, cumulative):
    horizons = [0, 1, 10**6]
    fits = weakiv.local_projections(formula, DATA, horizons=horizons, cumulative=cumulative)
    assert list(fits) == [1] and not noted(fits[1], "taken as exogenous")
    assert [note.split(" was")[0] for note in fits.notes] == ["Horizon 0", "Horizon 1000000"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"horizons": own}, r"range\(13\)") for own in (12, [], [-1], [0.5], [1, 1], "12", None)),
        ({"horizons": range(10**9)}, "more than 1,000"),
        ({"cumulative": True}, "'outcome' or 'both'"),
        ({"time": "period"}, "More than one row has period .*panel="),
        ({"time": "period", "panel": "b"}, "Keep one row for each b and period"),
        ({"horizons": [700, 800]}, "Horizon 700 was refused: No rows"),
        ({"formula": "y + w1 ~ 1 | x ~ z2"}, "several outcomes"),
        ({"formula": "y ~ sw(w1) | x ~ z2"}, "stepwise"),
        ({"data": pl.from_pandas(DATA).lazy()}, "into memory"),
    ],
)
def test_bad_input(options, message):
    given = {"formula": "y ~ 1 | x ~ z2", "data": DATA, "horizons": range(2)} | options
    with pytest.raises(InputError, match=message):
        weakiv.local_projections(**given)


def test_the_plot_shows_unbounded_sets_and_horizons_that_are_not_strong():
    data = DATA.assign(z=DATA.x + DATA.w2)
    fits = weakiv.local_projections(
        "y ~ 1 | x ~ z", data, horizons=[0, 1, 60, 200], cumulative="both", lags=0
    )
    ax = weakiv.plot.response(fits)
    drawn = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    sets = {h: fit.anderson_rubin().intervals for h, fit in fits.items()}
    assert drawn["2SLS, strong"] == [h for h, fit in fits.items() if fit.is_strong()] == [0, 1]
    assert drawn["2SLS, not strong"] == [60, 200]
    assert drawn["Unbounded"] == [h for h, own in sets.items() if own[-1][1] == np.inf] != []
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 1], sets[0][0])
    with pytest.raises(InputError, match="local_projections"):
        weakiv.plot.response(weakiv.fit_each("y ~ 1 | x ~ z", data))
    several = weakiv.local_projections("y ~ 1 | x + d ~ z2 + z3 + z", data, horizons=[0, 1])
    with pytest.raises(InputError, match="regressor="):
        weakiv.plot.response(several)
    assert "Effect of d" in weakiv.plot.response(several, regressor="d").get_ylabel()


def test_the_example_writes_its_table_and_figure(tmp_path):
    table, response = fish_market.main(tmp_path)
    assert (len(table), len(response)) == (4, 6)
    assert (tmp_path / "demand.tex").read_text() == table.to_latex()
    assert (tmp_path / "response.png").read_bytes().startswith(b"\x89PNG")
