"""ThermoFieldPrep: U0, which prepares the paper's `eq:Psi0`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._limits import MAX_DENSE_SITES, MIN_EPSILON
from pl_fluct._linalg import angle_between
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Circuit, operations
from pl_fluct.circuits.thermofield import can_construct, thermofield_circuit, thermofield_matrix
from pl_fluct.compiling.compiled import CompilerOptions
from pl_fluct.compiling.compiler import Compiler, OutOfReachError
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.earlier import check_leads_to
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.templates import _arguments
from pl_fluct.templates.base import Template

_LARGEST_CHECKED = 10
"""Sites up to which a user's `u0` is simulated. Its state then has a million amplitudes."""
_TOLERANCE = 1e-6
"""How far that state may be from |Ψ0⟩. It leaves room for rounding in single precision."""


@lru_cache(maxsize=16)
def _compiled(hamiltonian: Hamiltonian, beta: float, epsilon: float) -> Circuit:
    """A QNode makes its operations anew at each call, so these are remembered."""
    try:
        with qml.QueuingManager.stop_recording():
            return Compiler(hamiltonian, beta, epsilon, CompilerOptions()).run().circuit
    except OutOfReachError as error:
        raise ValueError(
            f"The thermofield double of `h0` at beta={beta:g} cannot be compiled to epsilon={epsilon:g}: "
            f"{error}. `thermal_plan` prepares it by the paper's filter."
        ) from None


def _of_plan(plan: Plan, problem: ThermalProblem) -> Circuit:
    if not isinstance(plan, DirectPlan):
        raise ValueError(
            f"`u0` must be a plan with method='direct', which has no ancillas, but has {plan.method!r}."
        )
    check_leads_to(plan, problem, plan.copy_wires)
    return plan.compiled.circuit


def _checked(circuit: Circuit, hamiltonian: Hamiltonian, beta: float) -> Circuit:
    if hamiltonian.sites <= _LARGEST_CHECKED:
        distance = angle_between(circuit.state(), thermofield_matrix(hamiltonian, beta).ravel())[0]
        if distance > _TOLERANCE:
            raise ValueError(
                f"`u0` must prepare the thermofield double of `h0` within {_TOLERANCE:g}, "
                f"but is {distance:.3g} away."
            )
    return circuit


class ThermoFieldPrep(Template):
    """U0: takes |0…0⟩ to |Ψ0⟩ = Σ_m e^{−βε_m/2} |φ_m⟩|φ_m*⟩/√Z0, whose system register is thermal.

    It is a true unitary, so it can be inverted and controlled. A one-local H0 takes O(n) gates, with Bell
    pairs where there is no field or β = 0. Any other H0 is diagonalised, or with `epsilon` compiled.

    Args:
        h0: The Hamiltonian, on `system_wires`.
        beta: The inverse temperature.
        system_wires: The first register.
        copy_wires: The second register.
        u0: Your own circuit on both registers, as an operator, a quantum function or a matrix. Up to 10
            sites it is checked to prepare |Ψ0⟩ within 1e-6. It may also be a direct plan for `h0`.
        epsilon: For an H0 that couples sites, compile |Ψ0⟩ to within this trace distance, as
            `thermal_plan(method="direct")` does. The latest circuits are remembered.

    >>> @qml.qnode(qml.device("default.qubit"))
    ... def magnetisation():
    ...     plf.ThermoFieldPrep(qml.Z("a"), 1.0, ["a"], ["b"])
    ...     return qml.expval(qml.Z("a"))
    >>> print(f"{magnetisation():.6f}")
    -0.761594
    """

    def __init__(
        self,
        h0: Any,
        beta: float,
        system_wires: Any,
        copy_wires: Any,
        *,
        u0: Any = None,
        epsilon: float | None = None,
    ) -> None:
        system, copy = _arguments.registers(system_wires, copy_wires)
        hamiltonian = _arguments.hamiltonian("h0", h0, system)
        _arguments.constant("beta", beta)
        beta = _checks.real("beta", beta, minimum=0)
        if epsilon is not None:
            epsilon = _checks.real("epsilon", _checks.fraction("epsilon", epsilon), minimum=MIN_EPSILON)
            if u0 is not None:
                raise ValueError(f"`epsilon` must be None when `u0` gives the circuit, but is {epsilon:g}.")
        if isinstance(u0, Plan):
            circuit = _of_plan(u0, ThermalProblem(hamiltonian, hamiltonian, beta, system))
        elif u0 is not None:
            circuit = _checked(capture("u0", u0, system + copy, from_zero=True), hamiltonian, beta)
        elif epsilon is not None and beta and not hamiltonian.is_one_local:
            circuit = _compiled(hamiltonian, beta, epsilon)
        elif can_construct(hamiltonian, beta, gates=False):
            circuit = thermofield_circuit(hamiltonian, beta)
        else:
            raise ValueError(
                f"`epsilon` must be given for an `h0` that couples more than {MAX_DENSE_SITES} sites, but is "
                f"None. An exact circuit needs a dense matrix, which is limited to {MAX_DENSE_SITES} sites."
            )
        self._initialise((), system + copy, circuit=circuit)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        return operations(hyperparameters["circuit"].gates, wires)
