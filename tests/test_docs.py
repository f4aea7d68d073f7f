"""The examples in the README and the docs run, and what the docs name exists."""

import functools
import re
import runpy
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest

import pl_fluct as plf
from pl_fluct.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "devices" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https:)([^)#]*)(?:#([^)]+))?\)")


def name(path):
    return str(path.relative_to(ROOT))


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        block
        for block in blocks
        if block[0] == "python" or block[1] or re.search("^pl-fluct ", block[2], re.M)
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, file, text in examples(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, name(page), "exec"), namespace)
        else:
            for command in re.findall("^pl-fluct (.*)", text, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in LINK.findall(page.read_text(encoding="utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]


def test_the_readme_lists_every_page_once():
    manual = (ROOT / "README.md").read_text(encoding="utf-8").split("## Manual")[1]
    listed = [ROOT / target for target, _ in LINK.findall(manual) if target.endswith(".md")]
    assert sorted(listed) == sorted(PAGES[1:])


@pytest.mark.parametrize(
    ("plain", "typeset"),
    [
        ("e^{β(ΔA − w_l)/2}", "e<superscript>β(ΔA − w<subscript>l</subscript>)/2</superscript>"),
        ("4^n/2 and 𝒰_opt", "4<superscript>n</superscript>/2 and 𝒰<subscript>opt</subscript>"),
        ("X_jX_{j+1}", "X<subscript>j</subscript>X<subscript>j+1</subscript>"),
        ("t_gates, u0_uses and copy_wires", "t_gates, u0_uses and copy_wires"),
    ],
)
def test_the_site_typesets_formulas_and_leaves_names(plain, typeset, optional):
    optional("docutils")
    with_scripts = runpy.run_path(str(ROOT / "docs" / "conf.py"))["_with_scripts"]
    assert "".join(map(str, with_scripts(plain))) == typeset


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r":: pl_fluct\.(\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    models = [f"models.{name}" for name in plf.models.__all__]
    assert sorted(listed) == sorted({*plf.__all__, *models} - {"models"})


def test_the_pictures_can_be_drawn(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "pictures.py"))["draw_all"](tmp_path)
    drawn = {path.name for path in tmp_path.iterdir()}
    assert drawn == {path.name for path in (ROOT / "docs" / "images").iterdir()} - {
        "methods.png",
        "overview.png",
        "scaling.png",
    }


def test_the_map_of_the_paper_names_real_functions_and_tests():
    tables = (
        (ROOT / "docs" / "paper.md").read_text(encoding="utf-8").split("## Results")[1].split("## Slips")[0]
    )
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("*.py"))
    for item in re.findall("`(.*?)`", tables):
        if item.startswith("test_"):
            assert f"def {item}(" in sources
        else:
            assert functools.reduce(getattr, item.split("."), plf)


@pytest.mark.parametrize("path", sorted((ROOT / "tutorials").glob("*.ipynb")), ids=name)
def test_tutorials(path, optional, tmp_path):
    if "hardware" in path.name:
        optional("pennylane_qiskit")
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), (
        "store the outputs"
    )
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
