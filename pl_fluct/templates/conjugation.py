"""The complex conjugate of a user's circuit, with its parameters still trainable.

The conjugate of a product is the product of the conjugates, and that of e^{iθG} is e^{−iθG*}. So a rotation
keeps its angle if G is imaginary, and turns the other way if G is real.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks, _wires
from pl_fluct.circuits.capture import record
from pl_fluct.circuits.exponentials import holds_exponential, rewritten
from pl_fluct.hamiltonians.convert import is_matrix
from pl_fluct.templates import _arguments, base

_SMALL_GATE = 3
"""The most wires on which a gate's matrix is formed to conjugate it. A rule of thumb."""


def conjugate(unitary: Any, system_wires: Any, copy_wires: Any) -> list[Operator]:
    """Apply 𝒰* to the copy register: the last step of the algorithm, for a circuit written by hand.

    Args:
        unitary: 𝒰 on `system_wires`, as an operator, a quantum function or a matrix. It is not applied
            itself, and gradients flow to its parameters.
        system_wires: The wires on which 𝒰 is written.
        copy_wires: The wires on which 𝒰* acts.

    >>> plf.conjugate(qml.RX(0.3, "a"), ["a"], ["b"])
    [RX(-0.3, wires=['b'])]
    """
    system, copy = _arguments.registers(system_wires, copy_wires)
    recorded = [] if is_matrix(unitary) else record("unitary", unitary, system)
    with qml.QueuingManager.stop_recording():
        if is_matrix(unitary):
            recorded = [qml.QubitUnitary(qml.math.asarray(unitary), system)]
        wire_map = dict(zip(system, copy, strict=True))
        out = [part for operator in recorded for part in _conjugated(operator, wire_map)]
    return base.queued(out)


def _conjugated(operator: Operator, wire_map: Mapping[Hashable, Hashable]) -> list[Operator]:
    _wires.check_within("unitary", operator.wires, wire_map)
    if holds_exponential(operator):
        return [part for gate in rewritten("unitary", operator) for part in _conjugated(gate, wire_map)]
    small = len(operator.wires) <= _SMALL_GATE or isinstance(operator, qml.PauliRot)
    if small and operator.num_params == 1 and operator.arithmetic_depth == 0 and operator.has_generator:
        generator = qml.generator(operator, format="observable")
        matrix = qml.matrix(generator) if generator.wires else np.ones(1)
        if not (matrix.real.any() and matrix.imag.any()):
            angle = operator.data[0] * (1 if matrix.imag.any() else -1)
            return [qml.ops.functions.bind_new_parameters(operator, [angle]).map_wires(wire_map)]
    constant = not any(map(qml.math.requires_grad, operator.data))
    keep_whole = isinstance(operator, qml.QubitUnitary) or (constant and small)
    if not operator.has_matrix or (operator.has_decomposition and not keep_whole):
        return [part for inner in operator.decomposition() for part in _conjugated(inner, wire_map)]
    matrix = operator.matrix()
    if constant and not qml.math.is_abstract(matrix) and not _checks.to_numpy(matrix).imag.any():
        return [operator.map_wires(wire_map)]
    return [qml.QubitUnitary(qml.math.conj(matrix), [wire_map[wire] for wire in operator.wires])]
