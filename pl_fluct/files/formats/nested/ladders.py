"""Qiskit Nature's fermionic operators as dictionaries: `{"+_0 -_1": 0.2, "": 1.5}`."""

from __future__ import annotations

import re

from pl_fluct._checks import show
from pl_fluct._limits import MAX_MODES
from pl_fluct.files.formats import fermions
from pl_fluct.files.formats.nested import records
from pl_fluct.files.formats.nested.literals import Node
from pl_fluct.files.terms import ReadError, Terms

_PRODUCT = re.compile(r"(?: *+[+-]_[0-9]{1,9}\b)*+ *+")
"""`+_0 -_1`, or nothing for the constant."""


def recognises(node: Node) -> bool:
    """Whether one of a dictionary's first keys is a product of ladder operators."""
    names = (str(key.value).strip() for key, _ in node.pairs[: records.ENTRIES_TRIED])
    return any(name and _PRODUCT.fullmatch(name) for name in names)


def read(node: Node) -> Terms:
    """Its Jordan–Wigner image, on the modes from 0 to the highest that it names."""
    products: dict[fermions.Ladders, complex] = {}
    lines: dict[fermions.Ladders, int] = {}
    for name, entry in records.fields(node).items():
        if not _PRODUCT.fullmatch(name):
            raise ReadError(f'the term {show(name)} is not like "+_0 -_1", as the others are', entry.line)
        ladders = tuple((int(factor[2:]), factor[0]) for factor in re.findall("[+-]_[0-9]+", name))
        if any(mode >= MAX_MODES for mode, _ in ladders):
            raise ReadError(f"a mode of {show(name)} is over the limit of {MAX_MODES - 1}", entry.line)
        products[ladders] = products.get(ladders, 0) + records.coefficient_of(entry)
        lines[ladders] = entry.line
    modes = range(1 + max(mode for ladders in products for mode, _ in ladders))
    return fermions.to_qubits(products, modes, fermions.OWN_ORDER, lines)
