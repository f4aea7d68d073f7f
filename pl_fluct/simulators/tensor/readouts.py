"""How one shot of an observable is taken: a basis for its wires, and the eigenvalue that the bits mean."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._limits import MAX_NETWORK_GATE_WIRES
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.simulators.tensor import operands

Bits = Mapping[Hashable, np.ndarray]
"""For each wire, its bit in each shot."""
_HERMITIAN_TOLERANCE = 1e-6
"""The relative anti-Hermitian part that is put down to rounding, which may be that of single precision."""


@dataclass(frozen=True, eq=False)
class Rotation:
    """Gates that turn an eigenbasis on some wires into the computational one."""

    wires: Wires
    gates: Sequence[Operator]


Basis = Mapping[Hashable, str | Rotation]
"""For each wire, the Pauli letter that is measured on it, or the rotation that it is part of."""


class Readout(NamedTuple):
    """An observable as a basis, and its eigenvalue as a function of the bits found in that basis."""

    basis: Basis
    eigenvalue: Callable[[Bits], np.ndarray | complex]

    def times(self, factor: complex) -> Readout:
        """The observable times a number."""
        return Readout(self.basis, lambda bits: factor * self.eigenvalue(bits))


def agree(first: Basis, second: Basis) -> bool:
    """Whether one shot can serve both."""
    return all(first.get(wire, choice) == choice for wire, choice in second.items())


def summands(observable: Operator) -> list[Readout]:
    """Readouts whose means add up to the observable's. Each may be taken from shots of its own."""
    if factors := _separate_factors(observable):
        choices = itertools.product(*map(summands, factors))
        return [_joined(choice, math.prod) for choice in choices]
    if operands.is_pauli_sum(observable) and not isinstance(observable, qml.Hadamard):
        terms = operands.pauli_terms(observable, observable.wires)
        return [_word(word, observable.wires).times(value) for word, value in terms.items()]
    if isinstance(observable, qml.ops.Sum | qml.ops.SProd):
        pairs = operands.weighted_operands(observable)
        return [part.times(factor) for factor, operand in pairs for part in summands(operand)]
    return [whole(observable)]


def whole(observable: Operator) -> Readout:
    """The projective measurement of the observable, in which each shot gives one of its eigenvalues.

    Parts on separate wires are diagonalised separately, so the size of the whole does not matter.
    """
    if factors := _separate_factors(observable):
        return _joined([whole(factor) for factor in factors], math.prod)
    if operands.is_pauli_sum(observable):
        return _pauli_sum(to_hamiltonian("observable", observable, observable.wires), observable.wires)
    if operands.is_basis_projector(observable):
        return _projector(observable)
    if isinstance(observable, qml.ops.Sum | qml.ops.SProd):
        return _sum(observable)
    if isinstance(observable, qml.ops.Prod) and len(observable.wires) > MAX_NETWORK_GATE_WIRES:
        return _joined([whole(operand) for operand in observable.operands], math.prod)
    return _spectral(operands.matrix_of(observable, observable.wires), observable.wires)


def _overlapping(supports: Sequence[Iterable[Hashable]]) -> list[list[int]]:
    """The indices of the supports, ascending, in the smallest groups of which no two share a wire."""
    groups: list[tuple[set[Hashable], list[int]]] = []
    for index, support in enumerate(map(set, supports)):
        members, apart = [index], []
        for wires, indices in groups:
            if wires.isdisjoint(support):
                apart.append((wires, indices))
            else:
                support |= wires
                members += indices
        groups = [*apart, (support, members)]
    return [sorted(indices) for _, indices in groups]


def _separate_factors(observable: Operator) -> list[Operator]:
    """A product as two or more factors on separate wires. It is empty for any other observable."""
    factors = observable.operands if isinstance(observable, qml.ops.Prod) else ()
    groups = _overlapping([factor.wires for factor in factors])
    if len(groups) < 2:
        return []
    return [qml.prod(*(factors[index] for index in group)) for group in groups]


def _joined(parts: Sequence[Readout], combine: Callable) -> Readout:
    """The sum or the product of observables that one shot can serve."""
    basis: dict[Hashable, str | Rotation] = {}
    for part in parts:
        if not agree(basis, part.basis):
            raise _too_wide(len({wire for each in parts for wire in each.basis}))
        basis.update(part.basis)
    return Readout(basis, lambda bits: combine(part.eigenvalue(bits) for part in parts))


def _too_wide(width: int) -> Exception:
    return qml.exceptions.DeviceError(
        f"To sample an observable whole, fluct.tensor must diagonalise the terms that share a wire but not "
        f"a basis. They may span at most {MAX_NETWORK_GATE_WIRES} wires, but span {width}. Without "
        "shots, `expval` and `var` have no such limit; with shots, measure the terms separately."
    )


def _word(word: pauli.Word, wires: Wires) -> Readout:
    basis = {wires[site]: letter for site, letter in pauli.letters(word)}
    return Readout(basis, lambda bits: 1.0 - 2.0 * (sum(bits[wire] for wire in basis) % 2))


def _projector(projector: Operator) -> Readout:
    wanted = dict(zip(projector.wires, _checks.to_numpy(projector.data[0]).tolist(), strict=True))
    return Readout(
        dict.fromkeys(wanted, "Z"),
        lambda bits: 1.0 * np.all([bits[wire] == bit for wire, bit in wanted.items()], axis=0),
    )


def _pauli_sum(hamiltonian: Hamiltonian, wires: Wires) -> Readout:
    words = list(hamiltonian.terms)
    parts = [_word(pauli.IDENTITY, wires).times(hamiltonian.offset)]
    for group in _overlapping([pauli.support(word) for word in words]):
        terms = {words[index]: hamiltonian.terms[words[index]] for index in group}
        factors = {factor for word in terms for factor in pauli.letters(word)}
        sites = sorted({site for site, _ in factors})
        if len(factors) == len(sites):  # One letter on each site, so one basis serves all the words.
            parts += [_word(word, wires).times(value) for word, value in terms.items()]
            continue
        if len(sites) > MAX_NETWORK_GATE_WIRES:
            raise _too_wide(len(sites))
        local = {
            pauli.word((sites.index(site), letter) for site, letter in pauli.letters(word)): value
            for word, value in terms.items()
        }
        parts.append(_spectral(pauli.to_matrix(local, len(sites)), wires.subset(sites)))
    return _joined(parts, sum)


def _sum(observable: Operator) -> Readout:
    """A sum or scalar product that holds more than Pauli words."""
    pairs, parts = operands.weighted_operands(observable), []
    for group in _overlapping([operand.wires for _, operand in pairs]):
        members = [pairs[index] for index in group]
        wires = Wires.all_wires([operand.wires for _, operand in members])
        is_real = not any(factor.imag for factor, _ in members)
        if is_real and (len(members) == 1 or len(wires) > MAX_NETWORK_GATE_WIRES):
            parts += [whole(operand).times(factor.real) for factor, operand in members]
        else:
            matrices = (factor * operands.matrix_of(operand, wires) for factor, operand in members)
            parts.append(_spectral(np.asarray(sum(matrices)), wires))
    return _joined(parts, sum)


def _spectral(matrix: np.ndarray, wires: Wires) -> Readout:
    """With A = V·diag(λ)·V†, apply V†, and read the bits as the binary index of λ."""
    skew = np.abs(matrix - matrix.conj().T).max() / 2
    if skew > _HERMITIAN_TOLERANCE * max(1.0, np.abs(matrix).max()):
        raise ValueError(
            f"`observable` must be Hermitian, but has an anti-Hermitian part of size {skew:.3g}."
        )
    if not matrix.imag.any():
        matrix = matrix.real
    levels, vectors = np.linalg.eigh(matrix)
    rotation = Rotation(wires, [qml.QubitUnitary(vectors.conj().T, wires)])
    return Readout(
        dict.fromkeys(wires, rotation),
        lambda bits: levels[sum(bits[wire] << place for place, wire in enumerate(reversed(wires)))],
    )
