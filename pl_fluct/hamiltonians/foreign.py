"""Operators of Qiskit, OpenFermion and QuTiP, known by their classes' names so that none is imported."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pennylane.pauli import PauliSentence, PauliWord

from pl_fluct import _checks


def _is(value: Any, package: str, name: str) -> bool:
    return any(
        kind.__name__ == name and kind.__module__.partition(".")[0] == package for kind in type(value).__mro__
    )


def _sentence(name: str, terms: Iterable[tuple[Iterable[tuple[int, str]], Any]]) -> PauliSentence:
    total: dict[PauliWord, complex] = defaultdict(complex)
    for factors, coefficient in terms:
        try:
            total[PauliWord({int(qubit): letter for qubit, letter in factors})] += complex(coefficient)
        except (TypeError, RuntimeError):
            raise TypeError(
                f"`{name}` must have numbers as coefficients, but has {_checks.show(coefficient)}."
            ) from None
    return PauliSentence(total)


def qubits_of(value: Any) -> list[int]:
    """The qubits of a `SparsePauliOp`, idle ones included, or of a `QubitOperator`; otherwise none."""
    if _is(value, "qiskit", "SparsePauliOp"):
        return list(range(value.num_qubits))
    if _is(value, "openfermion", "QubitOperator"):
        return sorted({int(qubit) for factors in value.terms for qubit, _ in factors})
    return []


def qutip_levels(value: Any) -> list[int] | None:
    """The levels of each site of a QuTiP operator; `None` for anything else."""
    if not (_is(value, "qutip", "Qobj") and value.isoper and hasattr(value, "dims")):
        return None
    return [int(levels) for levels in value.dims[0]]


def native(name: str, value: Any) -> Any:
    """Another library's operator as a Pauli sentence, with qubit j on wire j, or as a matrix.

    Anything else is returned as it is.
    """
    if _is(value, "qiskit", "SparsePauliOp"):
        return _sentence(name, ((enumerate(reversed(label)), c) for label, c in value.to_list()))
    if _is(value, "openfermion", "QubitOperator"):
        return _sentence(name, value.terms.items())
    if _is(value, "qutip", "Qobj"):
        if not value.isoper:
            raise ValueError(f"`{name}` must be an operator, but is a Qobj of the type {value.type!r}.")
        _checks.dense_size((value.shape[0] - 1).bit_length(), f"`{name}`, which is a Qobj,")
        return value.full()
    if _is(value, "openfermion", "FermionOperator") or _is(value, "qiskit_nature", "FermionicOp"):
        raise TypeError(f"`{name}` must act on qubits, but is fermionic. Map it first, as by Jordan–Wigner.")
    return value
