"""ThermoFieldPrep: U0, which prepares the paper's `eq:Psi0`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._linalg import angle_between
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import operations
from pl_fluct.circuits.thermofield import thermofield_circuit, thermofield_matrix
from pl_fluct.templates import _arguments
from pl_fluct.templates.base import Template

_LARGEST_CHECKED = 10
"""Sites up to which a user's `u0` is simulated. Its state then has a million amplitudes."""
_TOLERANCE = 1e-6
"""How far that state may be from |Ψ0⟩. It leaves room for rounding in single precision."""


class ThermoFieldPrep(Template):
    """U0: takes |0…0⟩ to |Ψ0⟩ = Σ_m e^{−βε_m/2} |φ_m⟩|φ_m*⟩/√Z0, whose system register is thermal.

    It is a true unitary, so it can be inverted and controlled. A one-local H0 takes O(n) gates, with Bell
    pairs where there is no field or β = 0. Any other H0 is diagonalised.

    Args:
        h0: The Hamiltonian, on `system_wires`.
        beta: The inverse temperature.
        system_wires: The first register.
        copy_wires: The second register.
        u0: Your own circuit on both registers, as an operator, a quantum function or a matrix. Up to 10
            sites it is checked to prepare |Ψ0⟩ within 1e-6.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def magnetisation():
    ...     plf.ThermoFieldPrep(qml.Z("a"), 1.0, ["a"], ["b"])
    ...     return qml.expval(qml.Z("a"))
    >>> print(f"{magnetisation():.6f}")
    -0.761594
    """

    def __init__(self, h0: Any, beta: float, system_wires: Any, copy_wires: Any, *, u0: Any = None) -> None:
        system, copy = _arguments.registers(system_wires, copy_wires)
        hamiltonian = _arguments.hamiltonian("h0", h0, system)
        _arguments.constant("beta", beta)
        beta = _checks.real("beta", beta, minimum=0)
        if u0 is None:
            circuit = thermofield_circuit(hamiltonian, beta)
        else:
            circuit = capture("u0", u0, system + copy, from_zero=True)
            if len(system) <= _LARGEST_CHECKED:
                distance = angle_between(circuit.state(), thermofield_matrix(hamiltonian, beta).ravel())[0]
                if distance > _TOLERANCE:
                    raise ValueError(
                        f"`u0` must prepare the thermofield double of `h0` within {_TOLERANCE:g}, "
                        f"but is {distance:.3g} away."
                    )
        self._initialise((), system + copy, circuit=circuit)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        return operations(hyperparameters["circuit"].gates, wires)
