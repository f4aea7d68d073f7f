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
    for target, anchor in re.findall(
        r"\]\((?!https:)([^)#]+)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                "^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r":: pl_fluct\.(\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))
    models = [f"models.{name}" for name in plf.models.__all__]
    assert sorted(listed) == sorted({*plf.__all__, *models} - {"models"})


def test_the_pictures_can_be_drawn(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "pictures.py"))["draw_all"](tmp_path)
    drawn = {path.name for path in tmp_path.iterdir()}
    assert drawn == {path.name for path in (ROOT / "docs" / "images").iterdir()} - {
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
