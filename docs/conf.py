"""Sphinx's settings. `make site` builds the README, these pages and the tutorials into build/site."""

from __future__ import annotations

import re
import shutil
from itertools import groupby
from pathlib import Path
from typing import Any

from docutils import nodes

import pl_fluct

project, release = "pl-fluct", pl_fluct.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "devices/README.md", "tutorials/*.ipynb"]
html_theme, html_title, html_show_copyright, html_copy_source = "furo", project, False, False
html_static_path = html_css_files = ["site.css"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # The notebooks hold their outputs, and the tests run them.
nb_merge_streams, nb_output_stderr = True, "remove"  # Only progress bars go to stderr.
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints, autodoc_inherit_docstrings, autodoc_preserve_defaults = "none", False, True
add_module_names, napoleon_use_ivar, toc_object_entries_show_parents = False, True, "hide"

_INTERNAL = {"digest", "require_qubits", "snapshot", "resource_params", "perturbation"}
_INTERNAL |= {"preparation", "ending", "too_costly", "subspace", "leak", "dense_limit"}
_CONSTRUCTED = {"ThermalProblem", "ThermoFieldPrep", "WorkEvolution", "QSPBlock", "FourierLCU"}
_CONSTRUCTED |= {"ThermalStatePrep", "LinearRamp", "Qudits"}

_SIDEBAR_GROUP = re.compile(r"^#+ (Tutorials|Guides|Explanation|Reference)\n(.*?)(?=^#|\Z)", re.M | re.S)
_SUPERSCRIPT = r"(?<=\S)\^(?P<superscript>\{[^{}]+\}|−?(?:\d+|[a-z]+|[^\W_]))"
# A subscript follows one symbol and is short, which tells w_l and 𝒰_opt from names such as t_gates.
_SUBSCRIPT = (
    r"(?<=[^\W_])(?<![a-z]{2})_(?P<subscript>\{[^{}]+\}|(?:opt|min|max|pq|qp|LCU|QSP|\d+|[^\W_])(?![a-z]))"
)
_SCRIPT = re.compile(f"{_SUPERSCRIPT}|{_SUBSCRIPT}")
_VERBATIM = (nodes.literal, nodes.math, nodes.FixedTextElement)


def _add_contents(_: Any, name: str, source: list[str]) -> None:
    """The sidebar follows the README's own lists of tutorials and pages."""
    if name == root_doc:
        for caption, section in _SIDEBAR_GROUP.findall(source[0]):
            pages = re.findall(r"\]\(([^)#]+)\.(?:md|ipynb)\)", section)
            source[0] += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def _with_scripts(text: str) -> list[nodes.Node]:
    """The text, with what follows ^ raised and what follows _ lowered."""
    pieces: list[nodes.Node] = []
    position = 0
    for match in _SCRIPT.finditer(text):
        kind = getattr(nodes, match.lastgroup)
        pieces.append(nodes.Text(text[position : match.start()]))
        pieces.append(kind("", "", *_with_scripts(match[match.lastgroup].strip("{}"))))
        position = match.end()
    return [*pieces, nodes.Text(text[position:])]


def _typeset_formulas(_: Any, document: nodes.document, name: str) -> None:
    """Formulas such as e^{−βH1} are plain text, so that `help()` and an editor can show them."""
    for element in list(document.findall(nodes.TextElement)):
        if _is_verbatim(element):
            continue
        children: list[nodes.Node] = []
        # A line break or an escaped character may have split a formula into several pieces of text.
        for is_text, run in groupby(element.children, lambda child: isinstance(child, nodes.Text)):
            pieces = list(run)
            if is_text:
                pieces = _with_scripts("".join(piece.astext() for piece in pieces))
            children += pieces
        element[:] = children


def _is_verbatim(node: nodes.Node | None) -> bool:
    return node is not None and (isinstance(node, _VERBATIM) or _is_verbatim(node.parent))


def _escape_formulas(*event: Any) -> None:
    """Bars and stars in a docstring are kets and conjugates, where reStructuredText would read markup."""
    lines = event[-1]
    for index, line in enumerate(lines):
        if line.startswith(">>>"):
            break
        lines[index] = re.sub(r"(`[^`]*`|^ *\*\*?\w+:)|([|*])", lambda m: m[1] or f"\\{m[2]}", line)


def _skip_internal(_: Any, kind: str, name: str, *rest: Any) -> bool | None:
    return True if name in _INTERNAL or name.startswith("centred") else None


def _hide_constructor(_: Any, kind: str, name: str, *rest: Any) -> tuple[str, None] | None:
    """Results and plans are made by functions, so their constructors are not public."""
    return ("", None) if kind == "class" and name.rpartition(".")[2] not in _CONSTRUCTED else None


def _write_index(app: Any, error: Exception | None) -> None:
    if error is None and (front := Path(app.outdir, f"{root_doc}.html")).exists():
        shutil.copyfile(front, front.with_name("index.html"))


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("source-read", _add_contents)
    app.connect("autodoc-process-docstring", _escape_formulas, priority=100)
    app.connect("autodoc-skip-member", _skip_internal)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("doctree-resolved", _typeset_formulas)
    app.connect("build-finished", _write_index)
