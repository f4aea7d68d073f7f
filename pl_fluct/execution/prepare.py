"""`prepare` and `run`."""

from __future__ import annotations

from typing import Any, overload

import numpy as np
import pennylane as qml

from pl_fluct import _checks
from pl_fluct._limits import MAX_ENTRIES, MAX_SHOTS, MAX_VECTOR_WIRES
from pl_fluct._linalg import fingerprint, frozen
from pl_fluct.backends import DEFAULT_DEVICE, MIXED_DEVICE, TENSOR_DEVICE, Backend, checked_seed
from pl_fluct.execution.experiment import Experiment, Settings, turns
from pl_fluct.execution.reruns import Reruns
from pl_fluct.planning import planner
from pl_fluct.planning.plan import Plan, purified
from pl_fluct.problem import ThermalProblem
from pl_fluct.results.draws import DRAWS, Allotment
from pl_fluct.results.estimates import Basis
from pl_fluct.results.mitigation import MITIGATIONS
from pl_fluct.results.mixed_result import MixedResult
from pl_fluct.results.result import Result, SampledResult
from pl_fluct.results.tensor_result import TensorResult
from pl_fluct.simulators.tensor.simulator import check_plan
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep


def checked_settings(
    device: Any, shots: Any, seed: Any, noise: Any = None, mitigation: Any = None, draws: Any = None
) -> Settings:
    """The arguments of `run`, with whatever can be refused before there is a plan."""
    if noise is not None:
        _checks.instance("noise", noise, qml.NoiseModel)
    backend = Backend.resolve(device)
    if noise is not None and backend.by_size:
        backend = Backend.resolve(MIXED_DEVICE)
    if noise is not None and backend.is_native:
        raise ValueError(
            f"`device` must apply channels for `noise`, as default.mixed does, but is {backend.name}."
        )
    backend.check_installed()
    return Settings(
        backend,
        backend.shots_for(shots),
        checked_seed(seed),
        noise,
        None if mitigation is None else _checks.choice("mitigation", mitigation, MITIGATIONS),
        None if draws is None else _checks.integer("draws", draws, minimum=2, maximum=MAX_SHOTS),
    )


def plan_defaults(settings: Settings) -> dict[str, Any]:
    """The plan options that suit a run."""
    return {**({"evolution": "trotter"} if settings.needs_gates else {}), **settings.backend.plan_options}


def _circuit(plan: Plan, backend: Backend) -> ThermalStatePrep:
    """The circuit, unless it is too costly for the device, which is not opened until that is known."""
    circuit = ThermalStatePrep(plan, sample=plan.preparation.typical_level)
    if backend.max_wires is not None and len(plan.wires) > backend.max_wires:
        raise plan.too_costly(
            f"a simulation is limited to {backend.max_wires} wires on {backend.name} (see fluct.tensor)"
        )
    if backend.name == TENSOR_DEVICE:
        check_plan(plan)
    elif backend.name != DEFAULT_DEVICE or not plan.preparation.has_copy:
        circuit.decomposition()
    return circuit


def _as_one_circuit(plan: Plan, whole: Plan, backend: Backend, settings: Settings) -> Result | SampledResult:
    """`whole` is the plan itself, or with one register its purification."""
    circuit, shots, seed = _circuit(whole, backend), settings.shots, settings.seed
    if shots is None and backend.name == TENSOR_DEVICE:
        return TensorResult(plan, backend.open(whole.wires, seed), circuit)
    if shots is None:
        dimension = plan.problem.target.dimension
        state = backend.open(whole.wires, seed).state([circuit]).reshape(dimension, dimension, -1)[..., 0]
        if not plan.preparation.has_copy:
            return MixedResult(plan, backend.name, [(Allotment(None, 1.0, None), state)])
        norm = float(np.linalg.norm(state))
        return Result(plan, backend.name, frozen(state / norm), norm**2)

    def measure(basis: Basis) -> np.ndarray:
        with qml.QueuingManager.stop_recording():
            operations = [circuit, *turns(basis, plan.system_wires)]
        # Some plugins restart their generator for each circuit, so each basis gets a seed of its own.
        own_seed = None if seed is None else int(fingerprint(seed, sorted(basis.items())), 16) % 2**31
        measured = plan.system_wires + whole.ancilla_wires
        return backend.open(whole.wires, own_seed).sample(operations, measured, shots)

    return SampledResult(
        plan, backend.name, shots, measure, (), Reruns(whole, settings._replace(backend=backend), DRAWS)
    )


def _as_many_circuits(plan: Plan, settings: Settings) -> Result | SampledResult:
    backend, shots, draws = settings.backend, settings.shots, settings.draws or DRAWS
    _circuit(plan, backend)
    if shots is None and not plan.preparation.has_copy:
        size = plan.problem.target.dimension
        most = MAX_ENTRIES // (size**2 if backend.is_mixed else size)
        if min(settings.draws or 2, size) > most:
            raise ValueError(
                f"Without `shots`, the states of at most {most:,} levels of {plan.problem.sites} "
                "sites can be "
                f"held, but `draws` is {draws:,}. Take shots, or use fluct.tensor."
            )
        draws = draws if size <= most else min(draws, most)
    experiment, machine = Experiment(plan, settings, draws), Reruns(plan, settings, draws)
    if shots is not None:
        return SampledResult(plan, backend.name, shots, experiment.readings, experiment.notes, machine)
    readings = experiment.readings if experiment.alters_readings else None
    return MixedResult(
        plan,
        backend.name,
        experiment.accepted_states(),
        experiment.notes,
        readings,
        machine,
        experiment.sampling,
        experiment.planned,
    )


def run_with(plan: Plan, settings: Settings) -> Result | SampledResult:
    """`run`, for arguments that have been checked."""
    if settings.needs_gates and plan.resources().two_qubit_gates is None:
        raise ValueError(
            "`noise` and `mitigation` act on gates, so `plan` must have evolution='trotter' or "
            "'qubitization' "
            "in every stage, but has evolution='exact', whose U is a dense matrix."
        )
    if settings.draws is not None and plan.preparation.has_copy:
        raise ValueError(f"`draws` needs a plan with registers=1, but is {settings.draws} for one with 2.")
    whole = purified(plan)
    backend = settings.backend.for_wires(len(whole.wires))
    sums_levels = backend.name == TENSOR_DEVICE or (
        backend.name == DEFAULT_DEVICE and len(whole.wires) <= MAX_VECTOR_WIRES
    )
    is_one = (
        sums_levels and settings.draws is None
        if not plan.preparation.has_copy
        else not backend.is_mixed or settings.shots
    )
    with qml.QueuingManager.stop_recording():
        if is_one and not settings.needs_gates:
            result = _as_one_circuit(plan, whole, backend, settings)
        else:
            backend = settings.backend.for_wires(len(plan.wires))
            result = _as_many_circuits(plan, settings._replace(backend=backend))
    for doubt in result._doubts:
        _checks.warn(f"In this run, {doubt}.")
    return result


@overload
def run(plan: Plan, *, shots: None = None, seed: int | None = None) -> Result: ...
@overload
def run(plan: Plan, *, shots: int, **options: Any) -> SampledResult: ...
@overload
def run(plan: Plan, **options: Any) -> Result | SampledResult: ...
def run(  # type: ignore[misc]
    plan: Plan,
    *,
    device: Any = None,
    shots: int | None = None,
    seed: int | None = None,
    noise: qml.NoiseModel | None = None,
    mitigation: str | None = None,
    draws: int | None = None,
) -> Result | SampledResult:
    """Run a plan, and post-select on the ancillas.

    Args:
        plan: The plan.
        device: A PennyLane device, its name, or the name or path of a TOML profile. By default fluct.qubit;
            fluct.tensor where two registers take over 28 wires; or default.mixed with `noise`.
        shots: Shots for each measurement basis and scale of noise; by default the profile's, or none.
        seed: Seeds the levels that are drawn, and the shots of a device opened here, where its plugin allows.
        noise: A `qml.NoiseModel` for the gates and the readout, on the plan's own wires.
        mitigation: `"readout"`, `"zne"` (zero-noise extrapolation), or `"full"` for both.
        draws: With one register, the most levels to run for one basis; 256 by default.

    Returns:
        A `Result` without shots; a `SampledResult` with them.
    """
    _checks.instance("plan", plan, Plan)
    return run_with(plan, checked_settings(device, shots, seed, noise, mitigation, draws))


def prepare(
    problem: ThermalProblem,
    epsilon: float,
    *,
    device: Any = None,
    shots: int | None = None,
    seed: int | None = None,
    noise: qml.NoiseModel | None = None,
    mitigation: str | None = None,
    draws: int | None = None,
    **plan_options: Any,
) -> Result | SampledResult:
    """Plan and run. The named options are as for `run`; the rest go to `plan`.

    A profile supplies defaults for the plan options. With `noise` or `mitigation`, or on any other device
    than this package's and PennyLane's state-vector simulators, the default is `evolution="trotter"`.

    >>> h1 = plf.models.ising(4)
    >>> result = plf.prepare(plf.ThermalProblem(None, h1, beta=1.0), epsilon=0.005)
    >>> result.trace_distance <= result.plan.error_bound <= 0.005
    True
    >>> print(f"{result.expval(h1):.1f}")
    -3.3
    """
    settings = checked_settings(device, shots, seed, noise, mitigation, draws)
    return run_with(planner.plan(problem, epsilon, **{**plan_defaults(settings), **plan_options}), settings)
