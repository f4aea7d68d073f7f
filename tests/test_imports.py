"""Imports run down the table in docs/architecture.md, and no files import each other in a circle."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "pl_fluct").rglob("*.py")
}
DOORS = {("pl_fluct.planning.plan", "pl_fluct.planning.storage")}
"""`Plan.save` and `Plan.load`."""


def imported(source):
    """Every module of the package that is named: at any depth, for types only, or in a row of a table."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (module if module in FILES else node.module for module in inner)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"pl_fluct[\w.]+:\w+", str(node.value)):
            yield node.value.partition(":")[0]


def check_for_circles(sources):
    graph = {
        name: {other for other in imported(source) if other in FILES and (name, other) not in DOORS}
        for name, source in sources.items()
    }
    graphlib.TopologicalSorter(graph).prepare()
    return graph


SOURCES = {name: path.read_text(encoding="utf-8") for name, path in FILES.items()}


def test_no_files_import_each_other_in_a_circle():
    graph = check_for_circles(SOURCES)
    assert "pl_fluct.planning.methods.fitted" in graph["pl_fluct.planning.tables"]
    assert list(imported(SOURCES["pl_fluct.planning.plan"])).count("pl_fluct.planning.storage") == 2


@pytest.mark.parametrize(
    "addition",
    [
        "if TYPE_CHECKING:\n    from pl_fluct.planning.plan import Plan",
        "def later():\n    from pl_fluct.planning import plan",
        "import pl_fluct.planning.tables",
    ],
)
def test_a_hidden_circle_would_be_found(addition):
    name = "pl_fluct.planning.request"
    with pytest.raises(graphlib.CycleError):
        check_for_circles({**SOURCES, name: f"{SOURCES[name]}\n{addition}"})


def test_imports_follow_the_architecture():
    order = re.findall(
        r"^\| `(\w+)` \|", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), re.M
    )
    for name, source in SOURCES.items():
        if re.match(r"pl_fluct\.[a-z]", name):
            for module in imported(source):
                if re.match(r"pl_fluct\.[a-z]", module):
                    assert order.index(module.split(".")[1]) <= order.index(name.split(".")[1]), (
                        name,
                        module,
                    )
