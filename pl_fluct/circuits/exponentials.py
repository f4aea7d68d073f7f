"""`qml.evolve` and `qml.exp` in users' circuits, as gates that every device and interface gets right.

PennyLane 0.45 has no decomposition for the exponential of a sum, and under autograd its matrix is wrong.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.qubit.special_unitary import pauli_basis_strings

from pl_fluct import _checks
from pl_fluct._linalg import dagger
from pl_fluct.circuits.circuit import matrix_gate, operations, timed
from pl_fluct.circuits.multiplexers import conjugated, diagonal
from pl_fluct.hamiltonians.convert import to_hamiltonian

_MAX_TRAINABLE_WIRES = 5
"""`SpecialUnitary` has a parameter for each of the 4^n − 1 Pauli words."""


def holds_exponential(operator: Operator) -> bool:
    """Whether the operator is an exponential, or an inverse, control, power or product of one."""
    if isinstance(operator, qml.ops.Exp):
        return time_of(operator) is not None
    if isinstance(operator, qml.ops.Prod):
        return any(map(holds_exponential, operator.operands))
    wraps = isinstance(operator, qml.ops.Adjoint | qml.ops.Controlled | qml.ops.Pow)
    return wraps and holds_exponential(operator.base)


def rewritten(name: str, operator: Operator, *, detach: bool = False) -> list[Operator]:
    """The operator as gates among which is no exponential. Gradients flow, unless `detach` is set."""
    if not holds_exponential(operator):
        return [operator]
    if isinstance(operator, qml.ops.Exp):
        return _exponential(name, operator.base, time_of(operator), detach)
    if isinstance(operator, qml.ops.Prod | qml.ops.Pow):
        is_power = isinstance(operator, qml.ops.Pow) and isinstance(operator.base, qml.ops.Exp)
        parts = [operator.base.pow(operator.z)] if is_power else operator.decomposition()
        return [gate for part in parts for gate in rewritten(name, part, detach=detach)]
    gates = rewritten(name, operator.base, detach=detach)
    if isinstance(operator, qml.ops.Adjoint):
        return [qml.adjoint(gate, lazy=False) for gate in reversed(gates)]
    controls = zip(operator.control_wires, operator.control_values, strict=True)
    flips = [qml.PauliX([wire]) for wire, value in controls if not value]
    return [*flips, *(qml.ctrl(gate, operator.control_wires) for gate in gates), *flips]


def time_of(operator: Any) -> Any:
    """t in e^{−itH}; `None` if the coefficient is not one imaginary number."""
    if qml.math.ndim(operator.coeff):
        return None
    if not qml.math.is_abstract(operator.coeff) and qml.math.real(operator.coeff) != 0:
        return None
    if isinstance(operator, qml.ops.Evolution) and "complex" not in qml.math.get_dtype_name(operator.param):
        return operator.param
    return -qml.math.imag(operator.coeff)


def _exponential(name: str, generator: Operator, time: Any, detach: bool) -> list[Operator]:
    """e^{−i·time·generator}."""
    wires = generator.wires
    if detach or not qml.math.requires_grad(time):
        time = _checks.real(name, time)
    if not detach and any(map(_checks.is_differentiated, generator.data)):
        return _with_trainable_terms(name, generator, time)
    hamiltonian = to_hamiltonian(name, generator, wires)
    if generator.pauli_rep is not None and _all_commute(generator.pauli_rep):
        values = {word: _checks.to_numpy(value).real.item() for word, value in generator.pauli_rep.items()}
        return [_rotation(word, time * value) for word, value in values.items()]
    levels, vectors = hamiltonian.spectrum.levels + hamiltonian.offset, hamiltonian.spectrum.vectors
    if isinstance(time, float):
        return [qml.QubitUnitary(hamiltonian.spectrum.function(np.exp(-1j * time * levels)), wires)]
    phases = timed(diagonal(-levels, range(len(wires)), active=True), time)
    return operations(conjugated([matrix_gate(dagger(vectors))], phases), wires)


def _with_trainable_terms(name: str, generator: Operator, time: Any) -> list[Operator]:
    """e^{−i·time·generator}, such that gradients reach the generator's coefficients."""
    terms, wires = generator.pauli_rep, generator.wires
    if terms is not None and _all_commute(terms):
        return [_rotation(word, time * qml.math.real(value)) for word, value in terms.items()]
    in_autograd = qml.math.get_interface(*generator.data) == "autograd"
    if terms is None or len(wires) > _MAX_TRAINABLE_WIRES or in_autograd:
        raise ValueError(
            f"`{name}` may exponentiate trainable terms that do not commute only as a Pauli sum on at most "
            f"{_MAX_TRAINABLE_WIRES} wires, in torch or JAX, but has {_checks.show(generator)}."
        )
    basis = np.array(pauli_basis_strings(len(wires)))
    angles = {word: time * qml.math.real(value) for word, value in terms.items()}
    like = next(filter(_checks.is_differentiated, angles.values()))
    parameters = sum(
        -angle * qml.math.convert_like(1.0 * (basis == "".join(word[wire] for wire in wires)), like)
        for word, angle in angles.items()
    )
    phases = [_rotation(word, angle) for word, angle in angles.items() if not word]
    return [qml.SpecialUnitary(parameters, wires), *phases]


def _all_commute(words: Any) -> bool:
    return all(first.commutes_with(second) for first, second in itertools.combinations(words, 2))


def _rotation(word: Any, angle: Any) -> Operator:
    """e^{−i·angle·word}."""
    if not word:
        return qml.GlobalPhase(angle)
    return qml.PauliRot(2 * angle, "".join(word.values()), list(word))
