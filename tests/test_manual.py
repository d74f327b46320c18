"""The code in the README, the docs and the docstrings runs, and imports follow the layers."""

import ast
import doctest
import importlib
import re
from pathlib import Path

import pytest

import nashmarket as nm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = sorted((ROOT / "nashmarket").rglob("*.py"))
LAYERS = [
    "_version errors arrays threads",
    "model",
    "compiler",
    "oracles",
    "certificate",
    "solvers",
    "analysis",
    "solution",
    "market",
    "batch generators io plots testing",
    "cli",
    "__init__ __main__",
]
LAYER = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def relative(path):
    return path.relative_to(ROOT).as_posix()


def run(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    results = [runner.run(test) for test in tests]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", [page for page in PAGES if ">>>" in page.read_text()], ids=relative)
def test_pages_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(
        [doctest.DocTestParser().get_doctest(page.read_text().replace("\n```", "\n\n```"), {}, page.name, str(page), 0)]
    )


@pytest.mark.parametrize("source", [source for source in SOURCES if ">>>" in source.read_text()], ids=relative)
def test_docstrings_run(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = relative(source).removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    run(doctest.DocTestFinder().find(importlib.import_module(name)))


def test_links_lead_to_files():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())]
    assert links and [(relative(page), link) for page, link in links if not (page.parent / link).exists()] == []


def imports(node):
    """The package's top-level names that a module imports when it runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.module.startswith("nashmarket"):
        yield from node.module.split(".")[1:2] or (alias.name for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def test_imports_point_down_the_layers():
    upward = [
        (relative(source), name)
        for source in SOURCES
        for name in imports(ast.parse(source.read_text()))
        if LAYER[name] > LAYER[source.relative_to(ROOT).parts[1].removesuffix(".py")]
    ]
    assert upward == []


def test_no_solver_names_a_family():
    below = [source for source in SOURCES if source.relative_to(ROOT).parts[1] in ("solvers", "oracles", "certificate")]
    assert (
        below
        and [relative(s) for s in below if re.search(r"model\.(linear|splc|plc|leontief|mixed)", s.read_text())] == []
    )


def test_every_public_name_is_in_the_manual():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in nm.__all__ if name not in text] == []
