"""A noise model from the error rates that a Qiskit backend states, for the qubits that a plan would get.

A gate on d levels with the average error r is taken to depolarise: it applies one of the d² − 1 Pauli words
other than 1 with the total chance r·(d + 1)/d (Nielsen, arXiv:quant-ph/0205035). Swaps that the transpiler
would add, and the decay of idle qubits, are left out.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml

from pl_fluct._linalg import PAULIS
from pl_fluct.backends.backend import Backend
from pl_fluct.backends.dynamic import DynamicQiskit, check_can_reset
from pl_fluct.planning.reusing import ReusingPlan

_PULSES_IN_A_TURN = 2
"""IBM's machines make a rotation from two √X pulses. Those about Z are free."""


def two_qubit_depolarising(chance: float, wires: Any) -> qml.QubitChannel:
    """One of the 15 Pauli words other than 1, with this chance in all."""
    words = [np.kron(first, second) for first, second in itertools.product(PAULIS, repeat=2)]
    return qml.QubitChannel(
        [np.sqrt(1 - chance) * words[0], *(np.sqrt(chance / 15) * own for own in words[1:])], wires
    )


def _mean_errors(device: DynamicQiskit, plan: ReusingPlan) -> tuple[float, ...]:
    """Those of the two-qubit gates, the pulses and the readouts in the plan's compiled circuit."""
    circuit, target = device.compiled(plan.reused.program({})), device.backend.target
    errors: dict[str, list[float]] = {"pair": [], "sx": [], "measure": []}
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        stated = getattr(target[step.name].get(qubits), "error", None)
        if stated is not None and (kind := "pair" if len(qubits) == 2 else step.name) in errors:
            errors[kind].append(stated)
    if plan.compiled.cnots and not errors["pair"]:
        raise ValueError(
            f"`device` must state the error rates of its gates, but {device.backend.name!r} does not. "
            "Give `noise`."
        )
    return tuple(float(np.mean(own)) if own else 0.0 for own in errors.values())


def noise_of(device: Any) -> Callable[[ReusingPlan], qml.NoiseModel]:
    """The model for each plan. No job is sent."""
    backend = Backend.resolve(device)
    check_can_reset(backend)
    if backend.is_ideal:
        raise ValueError(
            f"`device` must state the error rates of its gates, but {backend.name!r} has no noise."
        )
    opened = cache(lambda width: DynamicQiskit(backend, width))

    def model(plan: ReusingPlan) -> qml.NoiseModel:
        of_pair, of_pulse, of_readout = _mean_errors(opened(plan.reused.width), plan)

        def after_gate(gate: Any, **_: Any) -> None:
            if len(gate.wires) == 2:
                two_qubit_depolarising(min(1.0, of_pair * 5 / 4), gate.wires)
            elif gate.name != "RZ":
                qml.DepolarizingChannel(min(1.0, _PULSES_IN_A_TURN * of_pulse * 3 / 2), gate.wires)

        def before_readout(measurement: Any, **_: Any) -> None:
            for wire in measurement.wires:
                qml.BitFlip(of_readout, [wire])

        everywhere = qml.noise.wires_in(plan.wires)
        return qml.NoiseModel({everywhere: after_gate}, {qml.noise.meas_eq(qml.sample): before_readout})

    return model
