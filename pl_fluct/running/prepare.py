"""`prepare` and `run`."""

from __future__ import annotations

import math
from typing import Any, overload

import numpy as np
import pennylane as qml

from pl_fluct import _checks
from pl_fluct._linalg import fingerprint, frozen
from pl_fluct.backends import DEFAULT_DEVICE, TENSOR_DEVICE, Backend, checked_seed
from pl_fluct.device.tensor.simulator import check_plan
from pl_fluct.planning import planner
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.running.results import Basis, Result, SampledResult
from pl_fluct.running.tensor_result import TensorResult
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep


def _circuit(plan: Plan, backend: Backend) -> ThermalStatePrep:
    """The circuit, unless it is too costly for the device, which is not opened until that is known."""
    with qml.QueuingManager.stop_recording():
        circuit = ThermalStatePrep(plan)
        if backend.max_wires is not None and len(plan.wires) > backend.max_wires:
            raise plan.parts.too_costly(
                f"a simulation is limited to {backend.max_wires} wires on {backend.name} (see fluct.tensor)"
            )
        if backend.name == TENSOR_DEVICE:
            check_plan(plan.parts)
        elif backend.name != DEFAULT_DEVICE:
            circuit.decomposition()
    return circuit


@overload
def run(plan: Plan, *, shots: None = None, seed: int | None = None) -> Result: ...
@overload
def run(plan: Plan, *, device: Any = ..., shots: int, seed: int | None = None) -> SampledResult: ...
@overload
def run(
    plan: Plan, *, device: Any = ..., shots: int | None = None, seed: int | None = None
) -> Result | SampledResult: ...
def run(
    plan: Plan, *, device: Any = None, shots: int | None = None, seed: int | None = None
) -> Result | SampledResult:
    """Run a plan, and post-select on the ancillas.

    Args:
        plan: The plan.
        device: A PennyLane device, its name, or the path of a TOML profile. By default fluct.qubit, or
            fluct.tensor for a plan on more than 28 wires.
        shots: Shots for each measurement basis; by default the profile's, or none.
        seed: Seeds the shots of a device opened here, where its plugin allows.

    Returns:
        A `Result` without shots; a `SampledResult` with them.
    """
    _checks.instance("plan", plan, Plan)
    backend = Backend.resolve(device).for_wires(len(plan.wires))
    backend.check_installed()
    count = backend.shots_for(shots)
    seed, circuit = checked_seed(seed), _circuit(plan, backend)
    if count is None and backend.name == TENSOR_DEVICE:
        return TensorResult(plan, backend.open(plan.wires, seed), circuit)
    if count is None:
        dimension = plan.problem.target.dimension
        state = backend.open(plan.wires, seed).state([circuit]).reshape(dimension, dimension, -1)[..., 0]
        norm = float(np.linalg.norm(state))
        return Result(plan, backend.name, frozen(state / norm), norm**2)

    def measure(basis: Basis) -> np.ndarray:
        wires = plan.system_wires
        with qml.QueuingManager.stop_recording():
            turns = [
                qml.Hadamard([wires[site]]) if letter == "X" else qml.RX(math.pi / 2, [wires[site]])
                for site, letter in basis.items()
            ]
        # Some plugins restart their generator for each circuit, so each basis gets a seed of its own.
        own_seed = None if seed is None else int(fingerprint(seed, sorted(basis.items())), 16) % 2**31
        return backend.open(plan.wires, own_seed).sample([circuit, *turns], wires + plan.ancilla_wires, count)

    return SampledResult(plan, backend.name, count, measure)


def prepare(
    problem: ThermalProblem,
    epsilon: float,
    *,
    device: Any = None,
    shots: int | None = None,
    seed: int | None = None,
    **plan_options: Any,
) -> Result | SampledResult:
    """Plan and run. `device`, `shots` and `seed` are as for `run`; the rest go to `plan`.

    A profile supplies defaults for the plan options. Any other device that is not one of this package's or
    PennyLane's state-vector simulators defaults to `evolution="trotter"`.

    >>> h1 = plf.models.ising(4)
    >>> result = plf.prepare(plf.ThermalProblem(None, h1, beta=1.0), epsilon=0.005)
    >>> result.trace_distance <= result.plan.error_bound <= 0.005
    True
    >>> print(f"{result.expval(h1):.1f}")
    -3.3
    """
    backend = Backend.resolve(device)
    backend.check_installed()
    shots, seed = backend.shots_for(shots), checked_seed(seed)
    made = planner.plan(problem, epsilon, **{**backend.plan_options, **plan_options})
    return run(made, device=backend, shots=shots, seed=seed)
