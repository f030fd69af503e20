"""The docs' examples run, and say what is true."""

import re

import numpy as np
import pytest
from datasets import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(page):
    scope = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
        exec(compile(block, str(page), "exec"), scope)
    return scope


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(page)
    for target in re.findall(
        r"\]\(([^)#]+)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    ):
        assert (page.parent / target).exists(), target


def test_the_readme_shows_the_real_report():
    assert str(run(PAGES[0])["fit"]) in PAGES[0].read_text()


def direct_gmm(y, x, z, omega):
    """The estimate, its standard error and its F. Axis 0 counts the clusters."""
    zy, zx = np.einsum("itk,it->k", z, y), np.einsum("itk,it->k", z, x)
    coef = zx @ omega @ zy / (zx @ omega @ zx)
    structural = np.einsum("itk,it->ik", z, y - coef * x) @ omega @ zx
    first = np.einsum("itk,it->ik", z, x - z @ np.linalg.solve(np.einsum("itk,itl->kl", z, z), zx))
    signal = zx @ omega @ zx
    return coef, np.linalg.norm(structural) / signal, signal / np.trace(first.T @ first @ omega)


def test_the_weight_matrix_recipes():
    page = run(ROOT / "docs" / "weight-matrices.md")
    change, rows = page["change"], page["partialled"][:, None, :]
    for fit, expected in (
        (page["fit"], direct_gmm(change[:, 1:], change[:, :-1], page["z"], page["omega"])),
        (page["two_step"], direct_gmm(rows[..., 0], rows[..., 1], rows[..., 2:], page["weight"])),
    ):
        found = fit.estimates["gmm"].coef, fit.estimates["gmm"].se, fit.test("gmm").statistic
        np.testing.assert_allclose(found, expected, rtol=1e-9)
