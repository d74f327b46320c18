"""The package keeps the layout that the architecture page describes."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "nashmarket"
SOURCES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in sorted(PACKAGE.rglob("*.py"))}
LAYERS = [
    "_version errors prose arrays threads",
    "kernels",
    "model",
    "compiler",
    "frontend",
    "oracles",
    "certificate",
    "solvers",
    "lottery",
    "analysis",
    "solution",
    "market",
    "studies plots generators mechanisms testing",
    "io",
    "reports",
    "cli app",
    "__init__ __main__",
]
LAYER = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def nodes(module):
    return ast.walk(ast.parse(SOURCES[module].read_text()))


def imports(module):
    """Every module of the package that this one imports, inside functions and for type checking too."""
    for node in nodes(module):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for parts in (name.split(".")[1:] for name in names if name.split(".")[0] == "nashmarket"):
            candidates = [parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]]
            yield next(name for name in map(".".join, candidates) if name in SOURCES)


GRAPH = {module: set(imports(module)) for module in SOURCES}


def test_imports_point_down_the_layers():
    pairs = [(module, other) for module in GRAPH for other in GRAPH[module]]
    assert pairs and [(a, b) for a, b in pairs if LAYER[b.split(".")[0]] > LAYER[a.split(".")[0]]] == []


def test_a_plan_is_applied_with_no_guess_and_no_list_of_words():
    order = ["editing", "guessing", "plans", "saved", "formats"]
    inner = {m: order.index(m.split(".")[1]) for m in SOURCES if m.count(".") == 2 and m.split(".")[1] in order}
    assert [(a, b) for a in inner for b in GRAPH[a] & inner.keys() if inner[b] < inner[a]] == []
    reached = set()
    while more := {b for a in reached | {m for m in inner if inner[m] > 1} for b in GRAPH[a]} - reached:
        reached |= more
    assert "io.guessing.vocabulary" in SOURCES and not [module for module in reached if "guessing" in module]


def test_no_modules_import_each_other():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(SOURCES)


def test_no_module_uses_anothers_private_names():
    def foreign(module):
        own = set(re.findall(r"(?:def |self\.|^\s+)(_\w+)", SOURCES[module].read_text(), re.MULTILINE))
        for node in nodes(module):
            if isinstance(node, ast.Attribute):
                yield from {node.attr} - own - {"_replace", "_make", "_fields", "_asdict"}
            elif isinstance(node, ast.ImportFrom):
                yield from (alias.name for alias in node.names)

    assert [(module, name) for module in SOURCES for name in foreign(module) if re.match(r"_[a-zA-Z]", name)] == []


def test_folders_stay_small():
    assert max(Counter(path.parent for path in SOURCES.values() if path.stem != "__init__").values()) <= 15


def test_only_code_that_picks_an_algorithm_asks_whether_a_market_is_whole():
    asking = {m for m in SOURCES if any(isinstance(n, ast.Attribute) and n.attr == "whole" for n in nodes(m))}
    expected = """compiler.regime compiler.lowering compiler.program solvers.search frontend.latex
        solvers.auto solvers.driver solvers.problem solvers.whole.method frontend.keeping solvers.flow
        solvers.soft.change solvers.soft.face solvers.soft.settle analysis.goals analysis.welfare studies.crosscheck
        studies.mechanisms.dictatorship studies.mechanisms.lookahead studies.mechanisms.welfare"""
    assert asking == set(expected.split())


def test_only_the_frontend_names_a_family():
    named = {f"model.utilities.{family}" for family in ("splc", "plc", "leontief", "linear", "mixed")}
    below = [module for module in GRAPH if module.split(".")[0] in ("solvers", "oracles", "certificate", "lottery")]
    assert below and [module for module in below if GRAPH[module] & named] == []
