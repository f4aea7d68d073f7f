"""The trainable tensors in an operator, and the signs that PennyLane has dropped one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import pennylane as qml
import torch
from pennylane.operation import Operator
from pennylane.ops import CompositeOp, LinearCombination, Prod, SProd, Sum, SymbolicOp
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct.hamiltonians import present
from pl_fluct.hamiltonians.convert import is_matrix
from pl_fluct.hamiltonians.live_tensors import usable


class TrainableTerm(NamedTuple):
    """A trainable tensor in an operator: the coefficient of a word, or with `None` a matrix on `wires`."""

    tensor: torch.Tensor
    word: PauliWord | None
    wires: Wires


def trainable_terms(operator: Any, system: Wires) -> list[TrainableTerm]:
    """Every part of the operator that a gradient is being recorded through."""
    terms = []
    if is_matrix(operator) and _holds_trainable(operator):
        terms.append(TrainableTerm(_stacked(operator), None, system))
    elif isinstance(operator, Operator | PauliSentence):
        with qml.QueuingManager.stop_recording():
            for factor, part in present.summands(operator, _coefficient):
                if isinstance(part, PauliWord):
                    terms.append(TrainableTerm(factor, part, system))
                elif _holds_trainable([factor, *part.data]):
                    terms.append(TrainableTerm(factor * _matrix(part), None, part.wires))
    return [term for term in terms if _checks.is_differentiated(term.tensor)]


def _coefficient(value: Any) -> Any:
    """A scalar tensor if it is trainable, and otherwise a plain number."""
    if _checks.is_differentiated(value):
        return usable(value).reshape(())
    return _checks.to_numpy(value).item()


def _holds_trainable(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_trainable, value))
    return _checks.is_differentiated(value)


def _stacked(entries: Any) -> torch.Tensor:
    """A matrix as one tensor, even if it is given as lists of tensors and numbers."""
    if isinstance(entries, list | tuple):
        return torch.stack([_stacked(entry) for entry in entries])
    return torch.as_tensor(usable(entries), dtype=torch.complex128)


def _matrix(operator: Operator) -> torch.Tensor:
    if isinstance(operator, qml.Hermitian):
        return _stacked(operator.data[0])
    if operator.has_matrix:
        return _stacked(operator.matrix())
    return _stacked(operator.sparse_matrix().toarray())


def _nested(operator: Any) -> Iterator[Operator]:
    """The operator, and all those that it is made of."""
    if isinstance(operator, Operator):
        yield operator
    if isinstance(operator, LinearCombination):
        operands = operator.ops
    elif isinstance(operator, CompositeOp):
        operands = operator.operands
    elif isinstance(operator, SymbolicOp):
        operands = [operator.base]
    else:
        operands = []
    for operand in operands:
        yield from _nested(operand)


def _is_plain_sum(operator: Any) -> bool:
    """A `qml.Hamiltonian` is a sum too, but one that keeps every coefficient."""
    return isinstance(operator, Sum) and not isinstance(operator, LinearCombination)


def _has_coefficient(term: Operator) -> bool:
    """Whether it is a multiple, or a product with one in it, as `0.5 * a @ b` is."""
    if isinstance(term, Prod):
        return any(map(_has_coefficient, term.operands))
    return isinstance(term, SProd)


def _is_simplified(operator: Operator) -> bool:
    """Whether it is a trainable term from `PauliSentence.operation`, in which `simplify` and others end.

    Only there is the coefficient in the Pauli form the very same object as the scalar.
    """
    if not isinstance(operator, SProd) or not _checks.is_differentiated(operator.scalar):
        return False
    return any(value is operator.scalar for value in (operator.pauli_rep or {}).values())


def _leaves_out_a_one(operator: Sum) -> bool:
    """Whether a vector gives some of the sum's coefficients but not all, and has a 1 that it does not give.

    That is what `qml.dot` leaves if the operator beside the 1 has a factor of its own.
    """
    views = defaultdict(list)
    for operand in operator.operands:
        if not _has_coefficient(operand):
            continue
        scalar = next(part.scalar for part in _nested(operand) if isinstance(part, SProd))
        if _checks.is_differentiated(scalar) and scalar._base is not None:
            views[id(scalar._base)].append(scalar)
    for scalars in views.values():
        ones_given = {scalar.storage_offset() for scalar in scalars if scalar.detach() == 1}
        ones_held = int((scalars[0]._base.detach() == 1).sum())
        if len(scalars) < len(operator.operands) and ones_held > len(ones_given):
            return True
    return False


def _warn_of_a_one(name: str, sign: str) -> None:
    _checks.warn(
        f"A gradient may have been dropped from `{name}`, since {sign}. qml.dot and simplify leave out a "
        "coefficient that is exactly 1, trainable or not. Write qml.Hamiltonian(coefficients, operators), "
        "which keeps them all, or write a constant term as 1.0 * op."
    )


def warn_if_dropped(name: str, operator: Any) -> None:
    """Warn if an operator with trainable terms looks as it would after PennyLane had dropped another.

    Nothing shows which tensor that was, or whether there was one, so no gradient is ever put back.
    """
    parts = list(_nested(operator))
    if any(map(_is_simplified, parts)):
        _checks.warn(
            f"A gradient may have been dropped from `{name}`, since it has been simplified or made from a "
            "PauliSentence. That can leave out a coefficient that is exactly 1 or within 1e-8 of 0. Write "
            "qml.Hamiltonian(coefficients, operators) with constant operators, which keeps them all."
        )
        return
    for total in filter(_is_plain_sum, parts):
        constant = (operand for operand in total.operands if not _holds_trainable(operand.data))
        bare = [operand for operand in constant if not _has_coefficient(operand)]
        if bare and _holds_trainable(total.data):
            _warn_of_a_one(name, f"its term {_checks.show(bare[0])} has no coefficient")
            return
        if _leaves_out_a_one(total):
            _warn_of_a_one(name, "its coefficients come from a tensor with a 1 that is not among them")
            return


def warn_if_all_dropped(name: str, operator: Any) -> None:
    """Warn if a constant operator looks like `qml.dot` of a vector of ones, a common first guess."""
    if _is_plain_sum(operator) and not any(map(_has_coefficient, operator.operands)):
        _warn_of_a_one(name, "none of its terms has a coefficient")
