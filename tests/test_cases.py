"""Numbers on real data, most from Stata, R or Julia. Each case in `cases/` names its source."""

import json

import pytest
from datasets import ROOT, load

import weakiv

FILES = sorted((ROOT / "tests/cases").glob("*.json"))
CASES = [case for path in FILES for case in json.loads(path.read_text())]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_matches_published_output(case):
    data = load(case["data"])
    data = data.query(case["query"]) if "query" in case else data
    data = data.head(case["head"]) if "head" in case else data
    options = case["options"] | {name: load(file) for name, file in case.get("tables", {}).items()}
    fit = getattr(weakiv, case.get("function", "fit"))(case["formula"], data, **options)
    for expression, expected in case["expected"].items():
        found = eval(expression, {"fit": fit})
        assert abs(found - expected) <= case["atol"] + case["rtol"] * abs(expected), expression
    if "verdicts" in case:
        assert fit.verdict() in case["verdicts"]
