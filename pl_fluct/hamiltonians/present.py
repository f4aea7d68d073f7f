"""A PennyLane operator as its coefficients stand at present.

PennyLane works out `pauli_rep` when an operator is built, and takes the matrix from it too. That copy misses
any later update of an array in place, and `simplify` deletes small terms from it. So an operator is read from
the coefficients and operands that it holds, and `pauli_rep` is trusted only where there are none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint, CompositeOp, LinearCombination, Pow, SProd, Sum
from pennylane.pauli import PauliSentence, PauliWord

from pl_fluct.hamiltonians import live_tensors

_PAULIS = frozenset({qml.X, qml.Y, qml.Z, qml.I})

Reader = Callable[[Any], Any]
"""Turns a coefficient as it is held into the number or tensor to compute with."""


def summands(operator: Any, read: Reader, factor: Any = 1.0) -> Iterator[tuple[Any, PauliWord | Operator]]:
    """The operator as a weighted sum of Pauli words and of operators that have only a matrix.

    A word may recur, and none is left out for a weight of zero. Call it with no tape recording.
    """
    if _is_plain_word(operator) or isinstance(operator, PauliSentence | PauliWord):
        for word, value in operator.pauli_rep.items():
            yield factor * read(value), word
    elif isinstance(operator, SProd):
        yield from summands(operator.base, read, factor * read(operator.scalar))
    elif isinstance(operator, LinearCombination):
        for value, operand in zip(operator.coeffs, operator.ops, strict=True):
            yield from summands(operand, read, factor * read(value))
    elif isinstance(operator, Sum):
        for operand in operator.operands:
            yield from summands(operand, read, factor)
    elif operator.pauli_rep is None:
        yield factor, refreshed(operator)
    else:
        for word, value in _multiplied_out(operator, read).items():
            yield factor * value, word


def _is_plain_word(operator: Any) -> bool:
    """Whether it is a Pauli matrix or a product of them, as nearly all of a long sum is."""
    if type(operator) is qml.ops.Prod and operator.operands:
        return _PAULIS.issuperset(map(type, operator.operands))
    return type(operator) in _PAULIS


def sentence(operator: Any, read: Reader) -> PauliSentence:
    """What `pauli_rep` would be if the operator were built again. It must have one."""
    total = PauliSentence()
    for value, word in summands(operator, read):
        total[word] = total[word] + value
    return total


def _multiplied_out(operator: Operator, read: Reader) -> PauliSentence:
    """An operator that has a Pauli form, and is neither a sum nor a multiple."""
    if isinstance(operator, Adjoint):
        terms = sentence(operator.base, read)
        return PauliSentence({word: qml.math.conj(value) for word, value in terms.items()})
    if isinstance(operator, Pow):
        return reduce(PauliSentence.__matmul__, [sentence(operator.base, read)] * operator.z)
    if isinstance(operator, qml.ops.Prod):
        return reduce(PauliSentence.__matmul__, (sentence(operand, read) for operand in operator.operands))
    return PauliSentence({word: read(value) for word, value in refreshed(operator).pauli_rep.items()})


def refreshed(operator: Operator) -> Operator:
    """An equal operator whose `pauli_rep` and matrix are up to date: itself, if they cannot be out of date.

    Gradients flow through it. It is on no tape.
    """
    with qml.QueuingManager.stop_recording():
        return _rebuilt(operator)


def _rebuilt(value: Any) -> Any:
    """An operator, or any part of one that `_flatten` gives. What needs no change is the same object."""
    if isinstance(value, list | tuple):
        items = list(map(_rebuilt, value))
        if all(new is old for new, old in zip(items, value, strict=True)):
            return value
        return items
    if not isinstance(value, Operator):
        return live_tensors.usable(value)
    if _is_plain_word(value) or not (isinstance(value, CompositeOp) or value.data):
        return value
    parts, metadata = value._flatten()
    present = _rebuilt(parts)
    if present is parts and not _may_have_changed(value):
        return value
    return type(value)._unflatten(present, metadata)


def _is_mutable(value: Any) -> bool:
    return isinstance(value, np.ndarray) or live_tensors.is_torch(value)


def _may_have_changed(operator: Operator) -> bool:
    """Whether the operator's own coefficients may differ from those that it was built with."""
    if isinstance(operator, SProd):
        return _is_mutable(operator.scalar)
    if not isinstance(operator, LinearCombination):
        return False
    built_with = [operand.scalar for operand in operator.operands]
    if any(map(_is_mutable, built_with)):
        return True
    if isinstance(operator.coeffs, list):
        return any(now is not then for now, then in zip(operator.coeffs, built_with, strict=True))
    return isinstance(operator.coeffs, np.ndarray) and not np.array_equal(operator.coeffs, built_with)
