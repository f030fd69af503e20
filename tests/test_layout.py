"""Imports run one way, and private attributes stay in their module."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from datasets import ROOT

PACKAGE, CORE = ROOT / "python/weakiv", ROOT / "rust/core/src"
PYTHON_ORDER = [
    *("_core", "_support", "_formula", "_input", "_streams", "_inference", "_results"),
    *("_present", "_simulation", "_entry", "plot", "__init__"),
]
RUST_ORDER = [
    *(
        "support",
        "linalg",
        "covariance",
        "rows",
        "products",
        "solve",
        "meats",
        "leave_out",
        "stats",
    ),
    *("fit", "experiments"),
]


def python_imports():
    for path in PACKAGE.rglob("*.py"):
        module, found = path.relative_to(PACKAGE).with_suffix("").parts, set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                is_folder = PACKAGE.joinpath(*base).is_dir()
                found |= {(*base, name.name) for name in node.names} if is_folder else {base}
        yield module, found


def rust_imports():
    for path in CORE.glob("*/*.rs"):
        folder, text = path.parent.name, path.read_text()
        found = {(folder, name) for name in re.findall(r"\bsuper::(\w+)", text)}
        yield (folder, path.stem), found | set(re.findall(r"\bcrate::(\w+)::(\w+)", text))


def binding_imports():
    for path in (ROOT / "rust/bindings/src").glob("*.rs"):
        names = re.findall(r"\bcrate::(\w+)", path.read_text())
        yield ("bindings", path.stem), {("bindings", name) for name in names}


@pytest.mark.parametrize(
    ("imports", "order"),
    [(python_imports, PYTHON_ORDER), (rust_imports, RUST_ORDER), (binding_imports, ["bindings"])],
)
def test_imports_follow_the_flow_with_no_circle(imports, order):
    graph = {module: used - {module} for module, used in imports()}
    assert any(graph.values())
    TopologicalSorter(graph).prepare()
    for module, used in graph.items():
        assert not [u for u in used if order.index(u[0]) > order.index(module[0])], module


def test_no_module_reads_another_s_private_attributes():
    owned, read = {}, {}
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        attributes = [
            n for n in nodes if isinstance(n, ast.Attribute) and re.match("_[^_]", n.attr)
        ]
        owned[path] = {n.attr for n in attributes if isinstance(n.ctx, ast.Store)}
        owned[path] |= {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
        read[path] = {n.attr for n in attributes if ast.unparse(n.value) != "self"}
    ours = set().union(*owned.values())
    assert not {path.name: names for path in read if (names := read[path] & ours - owned[path])}


def test_the_map_of_formulas_names_real_files_and_every_section_of_the_method():
    page = (ROOT / "docs/development.md").read_text()
    for name in re.findall(r"`(\w+/\w+\.(?:rs|py))`", page):
        assert any((folder / name).exists() for folder in (CORE, PACKAGE, ROOT)), name
    for heading in re.findall(r"^## (.*)", (ROOT / "docs/method.md").read_text(), re.M)[:-1]:
        assert f"(method.md#{heading.lower().replace(' ', '-')})" in page
