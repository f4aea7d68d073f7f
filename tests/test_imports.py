"""Imports run down the table in docs/architecture.md, and no files import each other in a circle."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "pl_fluct").rglob("*.py")
}
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
PARTS = re.findall(r"^\| `(\w+)` \|", PAGE.split("\n## ")[0], re.M)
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
    for name, source in SOURCES.items():
        if re.match(r"pl_fluct\.[a-z]", name):
            for module in imported(source):
                if re.match(r"pl_fluct\.[a-z]", module):
                    assert PARTS.index(module.split(".")[1]) <= PARTS.index(name.split(".")[1]), (
                        name,
                        module,
                    )


def test_the_architecture_names_every_part_and_the_tests_mirror_them():
    assert sorted(PARTS) == sorted(
        {name.split(".")[1] for name in FILES if re.match(r"pl_fluct\.[a-z]", name)}
    )
    for path in (ROOT / "pl_fluct").glob("[a-z]*/__init__.py"):
        assert any((ROOT / "tests" / path.parent.name).rglob("test_*.py")), path.parent.name


def test_only_planning_looks_inside_a_plan():
    def looks(name):
        nodes = ast.walk(ast.parse(SOURCES[name]))
        return any(
            isinstance(node, ast.Attribute) and node.attr in ("certified", "request") for node in nodes
        )

    assert {name.split(".")[1] for name in FILES if looks(name)} == {"planning"}


def test_each_limit_and_each_class_is_defined_once():
    defined = Counter()
    for source in SOURCES.values():
        defined.update(re.findall(r"^_?(M(?:AX|IN)_\w+) *[:=]", source, re.M))
        defined.update(re.findall(r"^class (\w+)", source, re.M))
    assert defined["MAX_DENSE_SITES"] == defined["Plan"] == 1
    assert [name for name, count in defined.items() if count > 1] == []


def test_planning_and_running_do_not_import_torch():
    program = (
        "import sys, pl_fluct as plf, pl_fluct.cli.commands\n"
        "plf.run(plf.plan(plf.ThermalProblem(None, plf.models.ising(2), 1.0), 0.1)).entropy()\n"
        "plf.run(plf.thermal_plan(plf.models.ising(2), 1.0, method='direct', steps=0)).entropy()\n"
        "assert 'torch' not in sys.modules\n"
        "plf.train_unitary\n"
        "assert 'torch' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)
