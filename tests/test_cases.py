"""Numbers from Stata, R and Julia on real data."""

import json

import pytest
from datasets import SHARED, load

import weakiv

CASES = SHARED / "cases.json"
ABSENT = pytest.param(None, marks=pytest.mark.skip(reason=f"{CASES} is absent"), id="absent")


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, id=c["name"]) for c in json.loads(CASES.read_text())]
    if CASES.exists()
    else [ABSENT],
)
def test_matches_published_output(case):
    data = load(case["data"])
    data = data.query(case["query"]) if "query" in case else data
    data = data.head(case["head"]) if "head" in case else data
    fit = getattr(weakiv, case.get("function", "fit"))(case["formula"], data, **case["options"])
    for expression, expected in case["expected"].items():
        found = eval(expression, {"fit": fit})
        assert abs(found - expected) <= case["atol"] + case["rtol"] * abs(expected), expression
