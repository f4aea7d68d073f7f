"""WorkEvolution, and its form under one control. It is the paper's `eq:Fourierunitary`, with `eq:WorkOp`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import ControlledOp
from pennylane.wires import Wires

from pl_fluct import _checks, _wires
from pl_fluct.circuits import circuit
from pl_fluct.circuits.circuit import Gate
from pl_fluct.circuits.multiplexers import conjugated, flips
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.exact import ExactEvolution, RootEvolution
from pl_fluct.evolution.qubitization import QubitizedEvolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.templates import _arguments, controls
from pl_fluct.templates.base import Composite, Template

_METHODS: dict[str, type[Evolution]] = {
    kind.method: kind for kind in (ExactEvolution, TrotterEvolution, QubitizedEvolution, RootEvolution)
}
_MAX_COUNT = 100_000
"""The most for any of the integer settings."""
_QUBITIZATION_LOG_GAP = -28
"""By default the degree of qubitization grows, a tenth at a time, until its error is e^−28, below 1e-12."""


def _traced_time(time: Any) -> float:
    """Check a time that stays a parameter of the operation. The evolution itself then holds none."""
    if qml.math.is_abstract(time):
        if time.shape or time.dtype.kind not in "iuf":
            raise TypeError(f"`time` must be a real number, but is {_checks.show(time)}.")
    else:
        _checks.real("time", qml.math.unwrap([time])[0])
    return 0.0


class WorkEvolution(Template):
    """U = e^{itW} with W = H1⊗1 − 1⊗H0*: e^{itH1} on the system and e^{−itH0*} on the copy.

    Identity terms are kept, so the phase is right under `ctrl`, `adjoint` and `pow`. The adjoint is the
    exact inverse of the circuit, whichever the method.

    Args:
        h0: The initial Hamiltonian, written on `system_wires`. It is conjugated and moved to the copy.
        h1: The final Hamiltonian, on `system_wires`.
        time: t, the paper's λ. It may be a trainable tensor, except under qubitization.
        system_wires: The first register.
        copy_wires: The second register.
        method: `"exact"`, `"trotter"`, `"qubitization"`, or `"sqrt"` for e^{it√W} when W ≥ 0.
        order: The Trotter order: 1, 2 (the default) or 4.
        steps: The Trotter steps; 1 by default.
        bonds: 1 to evolve each coupled pair of sites as one whole gate in a Trotter step.
        steering: How a block applies Trotter evolution. 0, the default, controls it. The others steer the
            direction of half of it: 1 at each rotation, and 2 by Pauli strings. They need even `steps`.
        degree: The degree of qubitization; by default, enough for an error of 1e-12.
        work_wires: For qubitization, 1 + ⌈log₂ terms⌉ wires in |0⟩, to be post-selected on it.

    >>> u = plf.WorkEvolution(qml.Z(0), qml.Z(0) + qml.X(0), 0.3, [0], [1])
    >>> w = qml.matrix(qml.Z(0) + qml.X(0) - qml.Z(1))
    >>> np.allclose(qml.matrix(u), scipy.linalg.expm(0.3j * w))
    True
    """

    resource_keys: ClassVar[set[str]] = {"parts", "rescales"}

    def __init__(
        self,
        h0: Any,
        h1: Any,
        time: Any,
        system_wires: Any,
        copy_wires: Any,
        *,
        method: str = "exact",
        order: int | None = None,
        steps: int | None = None,
        bonds: int | None = None,
        steering: int | None = None,
        degree: int | None = None,
        work_wires: Any = (),
    ) -> None:
        system, copy = _arguments.registers(system_wires, copy_wires)
        initial, target = _arguments.hamiltonian("h0", h0, system), _arguments.hamiltonian("h1", h1, system)
        kind = _METHODS[_checks.choice("method", method, _METHODS)]
        settings = dict(kind.default_settings)
        forms = {"bonds": bonds, "steering": steering}
        accepted = [*settings, *(forms if kind is TrotterEvolution else ())]
        for name, value in {"order": order, "steps": steps, "degree": degree, **forms}.items():
            if value is None:
                continue
            if name not in accepted:
                raise ValueError(f"`{name}` must be left out with method={method!r}, but is {value!r}.")
            least = 0 if name in forms else 1
            settings[name] = _checks.integer(name, value, minimum=least, maximum=_MAX_COUNT)
        if kind is QubitizedEvolution:
            _arguments.constant("time", time)
        trainable = kind is not QubitizedEvolution and hasattr(time, "shape") and qml.math.requires_grad(time)
        duration = _traced_time(time) if trainable else _checks.real("time", time)
        evolution = kind(initial, target, duration, **settings)
        if degree is None:
            while isinstance(evolution, QubitizedEvolution) and evolution.log_gap() > _QUBITIZATION_LOG_GAP:
                grown = _checks.integer("degree", int(1.1 * evolution.degree) + 1, maximum=_MAX_COUNT)
                evolution = QubitizedEvolution(initial, target, duration, grown)
        work = _wires.as_wires("work_wires", work_wires, count=evolution.work_qubits)
        wires = _wires.joined(system_wires=system, copy_wires=copy, work_wires=work)
        self._initialise([time] if trainable else [], wires, evolution=evolution, **controls.marks())

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        evolution = hyperparameters["evolution"]
        as_matrices = isinstance(evolution, ExactEvolution) and not data
        return circuit.operations(evolution.matrices if as_matrices else evolution.gates(*data), wires)

    @property
    def resource_params(self) -> dict[str, Any]:
        return {**super().resource_params, "rescales": not self.hyperparameters["evolution"].is_gates}

    def pow(self, z: float) -> list[Operator]:
        """Exact evolution rescales its time. A circuit of gates repeats, so its power must be whole."""
        evolution: Evolution = self.hyperparameters["evolution"]
        if not evolution.is_gates:
            rescaled = type(evolution)(evolution.h0, evolution.h1, evolution.time * float(z))
            data = [time * z for time in self.data]
            return [self._make(data, self.wires, **{**self.hyperparameters, "evolution": rescaled})]
        if z != int(z):
            raise qml.exceptions.PowUndefinedError(
                f"`z` must be an integer for a power of {evolution.method} evolution, but is {z}."
            )
        inverse = self.is_inverse != (z < 0)
        return [self._with(inverse=inverse) for _ in range(abs(int(z)))]

    def _controlled(self, wire: Hashable) -> Operator:
        return ControlledWorkEvolution(self, [wire])


@qml.register_condition(lambda base_params, z, **_: base_params["rescales"] or z == int(z))
@qml.register_resources(
    lambda base_class, base_params, z: {
        qml.resource_rep(base_class, **base_params): 1 if base_params["rescales"] else abs(int(z))
    }
)
def _power(*data: Any, base: WorkEvolution, z: float, **_: Any) -> None:
    with qml.QueuingManager.stop_recording():
        bound = base._rebound(data)
    bound.pow(z)


qml.add_decomps("Pow(WorkEvolution)", _power)


class ControlledWorkEvolution(Composite, ControlledOp):
    """One query: `WorkEvolution` under a single control, which goes only on the gates that need it."""

    def __init__(self, base: WorkEvolution, control_wires: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(base, control_wires, *args, **kwargs)
        self._name = type(self).__name__

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        base, [value] = hyperparameters["base"], hyperparameters["control_values"]
        evolution, labels = base.hyperparameters["evolution"], [*wires[1:], wires[0]]
        as_matrices = isinstance(evolution, ExactEvolution) and not data
        gates: list[Gate] = evolution.matrices if as_matrices else evolution.gates(*data)
        gates = circuit.inverted(gates) if base.is_inverse else gates
        if as_matrices:
            after_trainable = base.hyperparameters.get("after_trainable", False)
            query = controls.controlled(
                circuit.operations(gates, labels), wires[0], value, after_trainable=after_trainable
            )
            # A block sets one fence before all its queries and one after them.
            return query if base.hyperparameters.get("in_block") else controls.fenced(query, query)
        control = len(labels) - 1
        gates = conjugated(flips([] if value else [control]), circuit.controlled(gates, control))
        return circuit.operations(gates, labels)

    def map_wires(self, wire_map: Mapping[Hashable, Hashable]) -> ControlledWorkEvolution:
        """The same query on other wires."""
        [control] = self.control_wires
        with qml.QueuingManager.stop_recording():
            base = self.base.map_wires(wire_map)
            return type(self)(base, [wire_map.get(control, control)], self.control_values)

    def adjoint(self) -> ControlledWorkEvolution:
        """The inverse query."""
        return type(self)(self.base.adjoint(), self.control_wires, self.control_values)
