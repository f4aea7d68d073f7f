"""The operators that `qml.data.Dataset` writes into HDF5.

PennyLane's own loader builds whichever classes the file names. Here a name is only compared with those of
Pauli operators, sums and products. An operator is a group, in one of two layouts:

- `pytree`: `treedef` is JSON of nested `[class, metadata, children]`. Each `null` in place of a child stands
  for the next of the `leaves`, which are the coefficients.
- `operator`, the older: `op_class_names` and `op_wire_labels` list the operators `op_0`, `op_1`, …, and a
  sum or a product is a group of the same layout.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from pennylane.pauli import PauliSentence, PauliWord

from pl_fluct._checks import show
from pl_fluct._limits import MAX_NESTING
from pl_fluct.files.terms import ReadError, Terms, check_length

_LETTERS = {"PauliX": "X", "PauliY": "Y", "PauliZ": "Z", "Identity": "I"}
_PRODUCTS = ("Prod", "Tensor")
_WEIGHTED_SUMS = ("LinearCombination", "Hamiltonian", "SProd")

Arrays = Callable[[str], np.ndarray | None]
"""The array at a path within the operator's group, if there is one."""


def layout_of(group: Any) -> str | None:
    """The layout of a group that is marked as an operator. The mark's name depends on PennyLane's version."""
    mark = group.attrs.get("qp.data.type_id", group.attrs.get("qml.data.type_id"))
    return mark if isinstance(mark, str) and mark in ("pytree", "operator") else None


def _check(name: str, depth: int) -> None:
    if name not in (*_LETTERS, *_PRODUCTS, *_WEIGHTED_SUMS, "Sum"):
        raise ReadError(
            f"the operator must be made of Pauli operators, sums and products, but has {show(name)}"
        )
    if depth > MAX_NESTING:
        raise ReadError(f"the operator is nested deeper than the limit of {MAX_NESTING}")


class _DatasetReader:
    """Multiplies out one operator. What is malformed raises Python's own errors, which `read` reports."""

    def __init__(self, arrays: Arrays) -> None:
        self.terms = Terms()
        self._arrays = arrays
        self._words = 0

    def array(self, path: str) -> np.ndarray:
        if (array := self._arrays(path)) is None:
            raise ValueError(f"it has no {show(path)}")
        return array

    def leaves(self) -> Iterator[np.ndarray]:
        """They are one array, or a group of numbered ones if their shapes differ."""
        if (stacked := self._arrays("leaves")) is not None:
            yield from stacked
        for place in itertools.count():
            if (leaf := self._arrays(f"leaves/{place}")) is None:
                return
            yield leaf

    def from_tree(self, tree: list[Any], leaves: Iterator[np.ndarray], depth: int = 0) -> PauliSentence:
        """An operator of the layout `pytree`."""
        full_name, metadata, children = tree
        package, _, name = full_name.partition(".")
        _check(name if package in ("qp", "qml") else full_name, depth)
        if name in _LETTERS:
            return self._pauli(name, metadata[0])
        weights = None
        if name in _WEIGHTED_SUMS:
            slots, operands = children  # One leaf holds all the weights, or each has its own.
            weights = np.hstack([[], *[next(leaves) for _ in (slots[2] if slots else [None])]])
            children = [operands] if name == "SProd" else operands[2]
        return self._combine(name, [self.from_tree(child, leaves, depth + 1) for child in children], weights)

    def from_group(self, path: str, depth: int = 0) -> list[PauliSentence]:
        """The operators that a group of the layout `operator` lists."""
        names, labels = self.array(f"{path}op_class_names"), self.array(f"{path}op_wire_labels")
        operators = []
        for place, (name, wires) in enumerate(zip(map(bytes.decode, names), labels, strict=True)):
            _check(name, depth)
            if name in _LETTERS:
                operators.append(self._pauli(name, json.loads(wires)))
                continue
            inner, weights = f"{path}op_{place}/", None
            if name in _WEIGHTED_SUMS:
                weights = self.array(inner + ("sprod_scalar" if name == "SProd" else "hamiltonian_coeffs"))
            operators.append(self._combine(name, self.from_group(inner, depth + 1), weights))
        return operators

    def _pauli(self, name: str, wires: list[Any]) -> PauliSentence:
        is_labels = isinstance(wires, list) and all(type(wire) in (int, str) for wire in wires)
        if not is_labels or (name != "Identity" and len(wires) != 1):
            raise ReadError(f"each wire of {name} must be a whole number or a name, but it has {show(wires)}")
        self.terms.wires |= dict.fromkeys(wires)
        return PauliSentence({PauliWord(dict.fromkeys(wires, _LETTERS[name])): 1})

    def _combine(
        self, name: str, operands: Sequence[PauliSentence], weights: np.ndarray | None
    ) -> PauliSentence:
        if name in _PRODUCTS:
            product = PauliSentence({PauliWord({}): 1})
            for factor in operands:
                self._count(len(product) * len(factor) - 1)
                product = product @ factor if product and factor else PauliSentence()
            return product
        self._count(len(operands))
        total = PauliSentence()
        for weight, operand in zip(
            [1] * len(operands) if weights is None else weights, operands, strict=True
        ):
            for word, value in operand.items():
                total[word] += complex(weight) * value
        return total

    def _count(self, words: int) -> None:
        self._words += words
        check_length(self._words)


def read(layout: str, arrays: Arrays) -> Terms:
    """The Pauli sum in a group of this layout."""
    reader = _DatasetReader(arrays)
    try:
        if layout == "pytree":
            leaves = reader.leaves()
            operator = reader.from_tree(json.loads(reader.array("treedef").tobytes()), leaves)
            if next(leaves, None) is not None:
                raise ValueError("it has more coefficients than terms")
        else:
            [operator] = reader.from_group("")
    except StopIteration:
        raise ReadError("the operator is damaged (it has fewer coefficients than terms)") from None
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise ReadError(f"the operator is damaged ({error})") from None
    terms = reader.terms
    for word, value in operator.items():
        terms.add(terms.sum, frozenset(word.items()), complex(value), None)
    if terms.sum and not terms.wires:
        raise ReadError("no term names a wire")
    return terms
