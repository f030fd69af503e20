"""The docs' examples run, and say what is true."""

import contextlib
import doctest
import inspect
import io
import re
import tempfile
import tomllib

import matplotlib
import numpy as np
import pytest
from datasets import ROOT

import weakiv
from weakiv._entry.judge_design import JudgeDesign
from weakiv._simulation.run import Run

matplotlib.use("agg")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```(\n\n```text\n.*?```)?", re.S)
PUBLIC = {name: getattr(weakiv, name) for name in weakiv.__all__}
PUBLIC |= {f"plot.{name}": getattr(weakiv.plot, name) for name in weakiv.plot.__all__}
EXAMPLES = {name: own for name, own in PUBLIC.items() if inspect.isfunction(own)}
EXAMPLES |= {own.__name__: own for own in (weakiv.Fits, weakiv.GroupedDesign, JudgeDesign)}
for kind in (weakiv.Fit, weakiv.Fits, weakiv.GroupedDesign, Run):
    methods = {name: getattr(kind, name) for name in vars(kind) if not name.startswith("_")}
    EXAMPLES |= {f"{kind.__name__}.{name}": own for name, own in methods.items() if callable(own)}


def run(page):
    """The examples' variables, and the page with their real output."""
    scope = {"__name__": "__main__"}

    def with_output(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example[1], str(page), "exec"), scope)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{example[1]}```" + (f"\n\n```text\n{lines}```" if lines else "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return scope, EXAMPLE.sub(with_output, page.read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page):
    assert run(page)[1] == page.read_text()


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_public_function_has_an_example_that_runs(name):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(EXAMPLES[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def test_the_api_page_has_every_public_name():
    listed = re.findall(r":: weakiv\.(\w+)", (ROOT / "docs/api.md").read_text())
    assert set(weakiv.__all__) - set(listed) == {"__version__"}


def test_the_package_the_crate_and_the_citation_have_one_version():
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    assert weakiv.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"## To {version}" in (ROOT / "docs/upgrading.md").read_text()


def direct_gmm(y, x, z, omega):
    """The estimate, its standard error and its F. Axis 0 counts the clusters."""
    zy, zx = np.einsum("itk,it->k", z, y), np.einsum("itk,it->k", z, x)
    coef = zx @ omega @ zy / (zx @ omega @ zx)
    structural = np.einsum("itk,it->ik", z, y - coef * x) @ omega @ zx
    first = np.einsum("itk,it->ik", z, x - z @ np.linalg.solve(np.einsum("itk,itl->kl", z, z), zx))
    signal = zx @ omega @ zx
    return coef, np.linalg.norm(structural) / signal, signal / np.trace(first.T @ first @ omega)


def test_the_weight_matrix_recipes():
    page, _ = run(ROOT / "docs" / "weight-matrices.md")
    change, rows = page["change"], page["partialled"][:, None, :]
    for fit, expected in (
        (page["fit"], direct_gmm(change[:, 1:], change[:, :-1], page["z"], page["omega"])),
        (page["two_step"], direct_gmm(rows[..., 0], rows[..., 1], rows[..., 2:], page["weight"])),
    ):
        found = fit.estimates["gmm"].coef, fit.estimates["gmm"].se, fit.test("gmm").statistic
        np.testing.assert_allclose(found, expected, rtol=1e-9)


if __name__ == "__main__":
    for own in PAGES:
        own.write_text(run(own)[1])
