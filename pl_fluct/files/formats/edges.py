"""Weighted graphs as the Gset and rudy write them, read as the Ising model H = Σ w Z_i Z_j.

The first line counts the vertices and the edges. Each later line is an edge `i j w`, with vertices from 1.
"""

from __future__ import annotations

import itertools
import re

from pl_fluct._checks import show
from pl_fluct.files.rules import titles
from pl_fluct.files.terms import ReadError, Terms, check_length
from pl_fluct.files.tokens import NUMBER, filled_lines

_COUNTS = re.compile(r"([0-9]{1,9})\s++([1-9][0-9]{0,8})")
_EDGE = re.compile(rf"([0-9]{{1,9}})\s++([0-9]{{1,9}})\s++([+-]?{NUMBER})", re.IGNORECASE)


def recognises(text: str) -> bool:
    """Whether two counts stand above an edge. The rows of a matrix would be of one length."""
    lines = [line.content for line in itertools.islice(filled_lines(text, titles.after_titles(text)), 2)]
    return len(lines) == 2 and bool(_COUNTS.fullmatch(lines[0]) and _EDGE.fullmatch(lines[1]))


def read(text: str) -> Terms:
    """The model, with vertex i on wire i. Lists that could follow another convention are refused."""
    lines, terms = filled_lines(text, titles.operator_start(text).position), Terms()
    line, content = next(lines)
    if (counts := _COUNTS.fullmatch(content)) is None:
        raise titles.refusal(content, line)
    vertices, edges = terms.wire(counts[1], line), int(counts[2])
    check_length(edges, line)
    terms.wires = dict.fromkeys(range(1, vertices + 1))
    for line, content in lines:
        if len(terms.sum) == edges:
            raise ReadError(f"the edge list goes on after the {edges:,} edges that it counts", line)
        edge = _EDGE.fullmatch(content)
        ends = {int(edge[1]), int(edge[2])} if edge else set()
        if edge is None or len(ends) < 2 or not ends <= terms.wires.keys():
            raise ReadError(
                f"each row of an edge list must have two different vertices from 1 to {vertices} and a "
                f"weight, but this is {show(content)}; write other models with terms such as 0.5 Z1 Z2",
                line,
            )
        if (word := frozenset((vertex, "Z") for vertex in ends)) in terms.sum:
            raise ReadError(f"the edge list has the edge {sorted(ends)} twice; keep one, or add them", line)
        terms.add(terms.sum, word, complex(edge[3]), line)
    if len(terms.sum) < edges:
        raise ReadError(
            f"the edge list has {len(terms.sum):,} of its {edges:,} edges, and may be truncated", line
        )
    terms.notes.append(
        "the file is read as an edge list: each row i j w is the term +w Z_i Z_j, on the qubits 1 to "
        f"{vertices}, so the ground state is the maximum cut. For another sign, or a QUBO, write the terms"
    )
    return terms
