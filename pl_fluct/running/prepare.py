"""`prepare` and `run`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pennylane as qml

from pl_fluct import _checks
from pl_fluct._linalg import frozen
from pl_fluct.device.fluct_qubit import MAX_WIRES
from pl_fluct.planning import planner
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.running.backends import DEFAULT_DEVICE, Backend, Session, checked_seed, checked_shots
from pl_fluct.running.results import Basis, Result, SampledResult
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep


def _shots(backend: Backend, shots: int | None) -> int | None:
    shots = backend.shots if shots is None else shots
    if shots is None and not backend.is_native:
        raise ValueError(f"`shots` must be given for the device {backend.name!r}, but is None.")
    return None if shots is None else checked_shots(shots)


def open_for(plan: Plan, backend: Backend, seed: int | None) -> tuple[Session, ThermalStatePrep]:
    """The open device and the circuit, unless the plan is too costly for it."""
    with qml.QueuingManager.stop_recording():
        circuit = ThermalStatePrep(plan)
        if backend.is_native and len(plan.wires) > MAX_WIRES and not backend.options.get("mpi"):
            raise plan.parts.too_costly(f"a simulation is limited to {MAX_WIRES} wires")
        if backend.name != DEFAULT_DEVICE:
            circuit.decomposition()
    return backend.open(plan.wires, checked_seed(seed)), circuit


def run(
    plan: Plan, *, device: Any = DEFAULT_DEVICE, shots: int | None = None, seed: int | None = None
) -> Any:
    """Run a plan, and post-select on the ancillas.

    Args:
        plan: The plan.
        device: A PennyLane device, its name, or the path of a TOML profile.
        shots: Shots for each measurement basis; by default the profile's, or none.
        seed: Seeds the shots of a device opened here, where its plugin allows.

    Returns:
        A `Result` without shots; a `SampledResult` with them.
    """
    _checks.instance("plan", plan, Plan)
    backend = Backend.resolve(device)
    backend.check_installed()
    count = _shots(backend, shots)
    session, circuit = open_for(plan, backend, seed)
    if count is None:
        dimension = plan.problem.target.dimension
        state = session.state([circuit])[(..., *[0] * len(plan.ancilla_wires))].reshape(dimension, dimension)
        norm = float(np.linalg.norm(state))
        return Result(plan, backend.name, frozen(state / norm), norm**2)

    def measure(basis: Basis) -> np.ndarray:
        wires = plan.system_wires
        with qml.QueuingManager.stop_recording():
            turns = [
                qml.Hadamard([wires[site]]) if letter == "X" else qml.RX(math.pi / 2, [wires[site]])
                for site, letter in basis.items()
            ]
        return session.sample([circuit, *turns], wires + plan.ancilla_wires, count)

    return SampledResult(plan, backend.name, count, measure)


def prepare(
    problem: ThermalProblem,
    epsilon: float,
    *,
    device: Any = DEFAULT_DEVICE,
    shots: int | None = None,
    seed: int | None = None,
    **plan_options: Any,
) -> Any:
    """Plan and run. `device`, `shots` and `seed` are as for `run`; the rest go to `plan`.

    A profile supplies defaults for the plan options. Any other device that is not one of PennyLane's
    state-vector simulators defaults to `evolution="trotter"`.

    >>> h1 = plf.models.ising(4)
    >>> result = plf.prepare(plf.ThermalProblem(None, h1, beta=1.0), epsilon=0.005)
    >>> result.trace_distance <= result.plan.error_bound <= 0.005
    True
    >>> print(f"{result.expval(h1):.1f}")
    -3.3
    """
    backend = Backend.resolve(device)
    backend.check_installed()
    shots, seed = _shots(backend, shots), checked_seed(seed)
    made = planner.plan(problem, epsilon, **{**backend.plan_options, **plan_options})
    return run(made, device=backend, shots=shots, seed=seed)
