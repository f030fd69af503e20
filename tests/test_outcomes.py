"""The core fits several outcomes in the passes that one needs."""

import numpy as np
import pytest
from datasets import sample
from test_sparse import forced

import weakiv
from weakiv._entry.result import Fit
from weakiv._formula.parser import parse
from weakiv._input.options import Options, cluster_terms
from weakiv._input.prepared import Prepared
from weakiv._input.table import Table
from weakiv._results.findings import Findings

DATA = sample().assign(p=lambda d: 1e3 * (d.y**2 + d.x), q=lambda d: d.w2 - d.x)


def together(formula, options):
    """A fit for each of y, p and q. The further outcomes follow the regressors."""
    rows = Prepared(parse(formula), options, Table(DATA), {})
    outline, at = rows.outline, 1 + rows.outline.endogenous
    terms = tuple(t._replace(numeric=t.numeric and t.numeric + 2) for t in outline.terms)
    names = (*outline.numeric[:at], "p", "q", *outline.numeric[at:])
    model = outline._replace(numeric=names, terms=terms, outcomes=3).model(
        list(map(len, rows.levels))
    )
    numeric = [*rows.numeric[:at], DATA.p.to_numpy(), DATA.q.to_numpy(), *rows.numeric[at:]]
    return [Fit(Findings(core, outline)) for core in model.fit(numeric, rows.codes)]


def results(fit):
    table = fit.tidy()[["coef", "se", "f", "critical_value"]].to_numpy(float).ravel()
    check = fit.test(method="jackknife")
    return [*table, fit.f, fit.kappa, fit.hansen_j.statistic, check.statistic, check.critical_value]


@pytest.mark.parametrize(
    "options",
    [{}, {"vcov": "iid"}, {"cluster": "g"}, {"cluster": ["g", "h"]}, {"lags": 2}],
    ids=str,
)
@pytest.mark.parametrize("regressors", ["x", "x + x:weight"])
@pytest.mark.parametrize(
    ("instruments", "sparse"), [("z1 + z2 + z3", None), ("C(judge)", True), ("C(judge)", False)]
)
def test_each_outcome_equals_its_own_fit(instruments, sparse, regressors, options):
    rest = f"~ w1 | a | {regressors} ~ {instruments}"
    own = Options(
        "vcov" in options, cluster_terms(options.get("cluster"), DATA), options.get("lags")
    )
    for name, fit in zip("ypq", forced(sparse, lambda: together(f"y {rest}", own)), strict=True):
        alone = weakiv.fit(f"{name} {rest}", DATA, **options)
        np.testing.assert_allclose(results(fit), results(alone), rtol=1e-7)
