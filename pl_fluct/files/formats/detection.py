"""Telling the format of a text, and reading it."""

from __future__ import annotations

import re

import numpy as np

from pl_fluct.files import keys
from pl_fluct.files.formats import edges, expressions, fermions, labels, matrices, sites, tables
from pl_fluct.files.formats.chemistry import fcidump
from pl_fluct.files.formats.nested import documents
from pl_fluct.files.rules import footers
from pl_fluct.files.terms import ReadError, Terms
from pl_fluct.files.tokens import filled_lines

Content = Terms | np.ndarray | fcidump.Listing
"""What any reader finds: a Pauli sum, a matrix or a list of integrals."""
_OURS = re.compile(r'\{"format": "pl-fluct (\w+)')
"""How a saved plan or result begins: `{"format": "pl-fluct plan`."""


def read(text: str, key: str | None) -> Content:
    """The operator in a text. Only JSON and printed containers can hold several.

    The order matters: formats with a mark of their own come first, and a sum of numbered factors is the rest.
    """
    if ours := _OURS.match(text):
        raise ReadError(f"the file is a saved pl-fluct {ours[1]}, and not a Hamiltonian")
    end = footers.operator_end(text)
    body = text[:end]
    if matrices.is_market(text):
        keys.refuse(key)
        return matrices.read_market(body)
    if fcidump.recognises(text):
        keys.refuse(key)
        return fcidump.read(body)
    if (start := documents.start_of(body)) is not None:
        return documents.read(body, start, key)
    keys.refuse(key)
    if delimiter := tables.find_delimiter(text):
        end = footers.operator_end(text, delimiter)
        return tables.read(text[:end], delimiter, filled_lines(text, end))
    if fermions.recognises(body):
        return fermions.read(body)
    if not expressions.names_a_wire(body):
        if sites.recognises(body):
            return sites.read(body)
        if edges.recognises(body):
            return edges.read(body)
        if labels.recognises(body):
            return labels.read(body, filled_lines(text, end))
        if matrices.is_grid(body):
            return matrices.read_grid(body)
    return expressions.read(body)
