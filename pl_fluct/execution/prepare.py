"""`prepare` and `run`.

The preparation decides how a plan is run: `_run_with_copy` for two registers, and `_run_over_levels` for one.
Each uses one circuit where that can give the whole result, and an `Experiment` of many otherwise.
On a remote device, or under a cap or a file of counts, it is always an `Experiment`, with a ledger.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, cast, overload

import numpy as np
import pennylane as qml

from pl_fluct import _checks, _files
from pl_fluct._limits import MAX_ENTRIES, MAX_RANDOM_VECTORS, MAX_SHOTS, MAX_VECTOR_WIRES
from pl_fluct._linalg import fingerprint, frozen
from pl_fluct.backends.backend import DEFAULT_DEVICE, MIXED_DEVICE, TENSOR_DEVICE, Backend, checked_seed
from pl_fluct.backends.ledger import DryRun, Guard, checked_guard
from pl_fluct.backends.open_device import Job
from pl_fluct.execution.dispatch import circuit_digest
from pl_fluct.execution.draws import DRAWS
from pl_fluct.execution.experiment import Experiment, Settings, turns
from pl_fluct.execution.mitigation import MITIGATIONS
from pl_fluct.execution.reruns import Reruns, SectorReruns
from pl_fluct.execution.reuse.running import dry_run_reusing, run_reusing
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning import planner
from pl_fluct.planning.plan import Plan, purified
from pl_fluct.planning.reusing import ReusingPlan
from pl_fluct.problem import ThermalProblem
from pl_fluct.results.estimates import Basis, measured_bases
from pl_fluct.results.mixed_result import MixedResult
from pl_fluct.results.result import Result, SampledResult
from pl_fluct.results.sampling_errors import Allotment
from pl_fluct.results.sector_result import SectorResult
from pl_fluct.results.stochastic_result import StochasticResult
from pl_fluct.results.tensor_result import TensorResult
from pl_fluct.simulators import random_vectors
from pl_fluct.simulators.statevector import in_sector
from pl_fluct.simulators.tensor.simulator import check_plan
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep
from pl_fluct.work.tensor_moments import TensorMoments

_FEWEST_DRAWS = 2
"""A single draw would show no spread."""
_OFF_CHAIN = ("stochastic", "cluster")
_FEWEST_VECTORS = 8
"""With fewer, a standard error says little."""


def check_shots_for(guard: Guard, shots: int | None) -> None:
    """Refuse to watch over a run that has no jobs."""
    if shots is None and guard.given:
        raise ValueError(f"`shots` must be given for `{guard.given[0]}` to have an effect, but is None.")


def checked_settings(
    device: Any,
    shots: Any,
    seed: Any,
    noise: Any = None,
    mitigation: Any = None,
    draws: Any = None,
    guard: Guard | None = None,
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
    shots, guard = backend.shots_for(shots), guard or Guard()
    check_shots_for(guard, shots)
    return Settings(
        backend,
        shots,
        checked_seed(seed),
        noise,
        None if mitigation is None else _checks.choice("mitigation", mitigation, MITIGATIONS),
        None if draws is None else _checks.integer("draws", draws, minimum=_FEWEST_DRAWS, maximum=MAX_SHOTS),
        guard,
    )


def plan_defaults(settings: Settings) -> dict[str, Any]:
    """The plan options that suit a run."""
    of_gates = {"evolution": "trotter"} if settings.needs_gates else {}
    return {**of_gates, **settings.backend.plan_options}


def _circuit(plan: Plan, backend: Backend, *, is_decomposed: bool = True) -> ThermalStatePrep:
    """The circuit, unless it is too costly for the device, which is not opened until that is known."""
    circuit = ThermalStatePrep(plan, sample=plan.preparation.typical_level)
    if backend.max_wires is not None and len(plan.wires) > backend.max_wires:
        raise plan.too_costly(
            f"a simulation is limited to {backend.max_wires} wires on {backend.name} (see fluct.tensor)"
        )
    if backend.name == TENSOR_DEVICE:
        check_plan(plan)
    elif is_decomposed:
        circuit.decomposition()
    return circuit


def _as_one_circuit(plan: Plan, whole: Plan, settings: Settings) -> Result:
    """`whole` is the plan itself, or with one register its purification."""
    backend, shots, seed = settings.backend, settings.shots, settings.seed
    circuit = _circuit(whole, backend, is_decomposed=backend.name != DEFAULT_DEVICE)
    if shots is None and backend.name == TENSOR_DEVICE:
        return TensorResult(plan, backend.open(whole.wires, seed), circuit)
    if shots is None:
        dimension = plan.problem.target.dimension
        state = backend.open(whole.wires, seed).state([circuit]).reshape(dimension, dimension, -1)[..., 0]
        if whole is not plan:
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

    return SampledResult(plan, backend.name, shots, measure, (), Reruns(whole, settings))


def _as_many_circuits(plan: Plan, settings: Settings) -> Result:
    name, shots = settings.backend.name, settings.shots
    experiment, reruns = Experiment(plan, settings), Reruns(plan, settings)
    if shots is not None:
        return SampledResult(plan, name, shots, experiment.readings, experiment.notes, reruns)
    readings = experiment.readings if experiment.alters_readings else None
    states, notes = experiment.accepted_states(), experiment.notes
    return MixedResult(plan, name, states, notes, readings, reruns, experiment.sampling, experiment.planned)


def _takes_random_vectors(plan: Plan, settings: Settings) -> bool:
    """On fluct.qubit, for a plan with no tensor network behind it: past its wires, or if `draws` asks."""
    is_ours = settings.backend.name == DEFAULT_DEVICE and settings.backend.device is None
    if not is_ours or settings.shots is not None or settings.needs_gates or plan.analysis not in _OFF_CHAIN:
        return False
    if settings.draws is not None:
        return plan.preparation.has_copy
    if len(purified(plan).wires) <= MAX_VECTOR_WIRES:
        return False
    return not settings.backend.by_size or random_vectors.obstacle(plan) is None


def _on_random_vectors(plan: Plan, settings: Settings) -> Result:
    plan.runnable_block()
    if needs := random_vectors.obstacle(plan):
        raise plan.too_costly(f"a run on random vectors needs {needs}")
    usual = random_vectors.default_count(plan)
    most = min(MAX_RANDOM_VECTORS, max(MAX_ENTRIES // 2 ** (plan.problem.sites + 1), usual))
    draws = _checks.integer("draws", settings.draws or usual, minimum=_FEWEST_VECTORS, maximum=most)
    return StochasticResult(plan, draws, _checks.seed(settings.seed))


def _stays_in_sector(plan: Plan, settings: Settings) -> bool:
    """On fluct.qubit, wherever nothing in the circuit can leave the sector."""
    is_ours = settings.backend.name == DEFAULT_DEVICE and settings.backend.device is None
    return is_ours and settings.draws is None and not settings.needs_gates and not in_sector.obstacle(plan)


def _in_sector(plan: Plan, settings: Settings) -> Result:
    if (shots := settings.shots) is None:
        return SectorResult(plan)
    final = in_sector.SectorRun(plan)

    def measure(basis: Basis) -> np.ndarray:
        own_seed = (
            None if settings.seed is None else int(fingerprint(settings.seed, sorted(basis.items())), 16)
        )
        return final.shots(shots, np.random.default_rng(own_seed), basis)

    return SampledResult(
        plan, DEFAULT_DEVICE, shots, measure, (), SectorReruns(purified(plan), settings, final)
    )


def _check_entanglement(plan: Plan, settings: Settings) -> None:
    """Refuse to pick fluct.tensor for a problem that is too entangled for it. It can still be named."""
    if plan.analysis not in _OFF_CHAIN or settings.for_plan(plan).backend.name == settings.backend.name:
        return
    source = TensorMoments()
    if reason := source.obstacle(plan.problem) or source.forecast(plan.problem, plan.epsilon).doubt:
        needs = random_vectors.obstacle(plan) or "no `shots`"
        raise plan.too_costly(f"a run on random vectors needs {needs}, and fluct.tensor {reason}")


def _refuse_draws(settings: Settings) -> None:
    if settings.draws is not None:
        raise ValueError(
            f"`draws` needs a plan with registers=1, but is {settings.draws} for one with 2. "
            "It also counts the random vectors of a stochastic or cluster plan on fluct.qubit, without shots."
        )


def _run_with_copy(plan: Plan, settings: Settings) -> Result:
    _refuse_draws(settings)
    settings = settings.for_plan(plan)
    if settings.needs_gates or (settings.backend.is_mixed and settings.shots is None):
        _circuit(plan, settings.backend)
        return _as_many_circuits(plan, settings)
    return _as_one_circuit(plan, plan, settings)


def _sums_levels(whole: Plan, settings: Settings) -> bool:
    """Our own devices sum all the levels in one circuit, in which a copy holds the level."""
    name = settings.for_plan(whole).backend.name
    can_sum = name == TENSOR_DEVICE or (name == DEFAULT_DEVICE and len(whole.wires) <= MAX_VECTOR_WIRES)
    return can_sum and settings.draws is None and not settings.needs_gates and not settings.backend.is_remote


def _run_over_levels(plan: Plan, settings: Settings) -> Result:
    if _sums_levels(whole := purified(plan), settings):
        return _as_one_circuit(plan, whole, settings.for_plan(whole))
    settings = settings.for_plan(plan)
    _circuit(plan, settings.backend)
    return _as_many_circuits(plan, settings._replace(draws=_most_draws(plan, settings)))


def _most_draws(plan: Plan, settings: Settings) -> int:
    """Without shots each level's state is held, so the default gives way to the memory."""
    draws, levels = settings.draws or DRAWS, plan.problem.target.dimension
    most = MAX_ENTRIES // (levels**2 if settings.backend.is_mixed else levels)
    if settings.shots is not None or plan.problem.dimension <= most:
        return draws
    if (settings.draws or _FEWEST_DRAWS) > most:
        raise ValueError(
            f"Without `shots`, the states of at most {most:,} levels of {plan.problem.sites} sites can be "
            f"held, but `draws` is {draws:,}. Take shots, or use fluct.tensor."
        )
    return min(draws, most)


def _check_gates(plan: Plan, settings: Settings) -> None:
    if settings.needs_gates and plan.resources().two_qubit_gates is None:
        raise ValueError(
            "`noise` and `mitigation` act on gates, so `plan` must have evolution='trotter' or "
            "'qubitization' in every stage, but has evolution='exact', whose U is a dense matrix."
        )


def _with_ledger(plan: Plan, settings: Settings, purpose: str) -> Reruns:
    """The plan whose circuits are sent, and settings with their accounts."""
    _check_gates(plan, settings)
    _check_entanglement(plan, settings)
    if plan.preparation.has_copy:
        _refuse_draws(settings)
    elif _sums_levels(whole := purified(plan), settings):
        plan = whole
    settings = settings.for_plan(plan)
    typical = Job([_circuit(plan, settings.backend)], plan.wires, None)
    return Reruns(plan, settings.with_ledger(purpose, circuit_digest(typical)))


def dry_run_with(
    plan: Plan, settings: Settings, observables: Sequence[Hamiltonian], purpose: str = "run"
) -> DryRun:
    """What `run_with` would send for the same arguments."""
    with qml.QueuingManager.stop_recording():
        if isinstance(plan, ReusingPlan):
            return dry_run_reusing(plan, settings, observables)
        return Experiment(*_with_ledger(plan, settings, purpose)).dry_run(measured_bases(observables))


def _as_jobs(
    plan: Plan, settings: Settings, observables: Sequence[Hamiltonian] | None, purpose: str
) -> Result:
    reruns = _with_ledger(plan, settings, purpose)
    experiment, settings, remarks = Experiment(*reruns), reruns.settings, []
    if observables is None and (further := len(measured_bases([plan.problem.target])) - 1):
        remarks.append(f"the energy needs {further:,} further {'basis' if further == 1 else 'bases'}")
    experiment.order(measured_bases(observables or ()), remarks)
    notes = [*experiment.notes, *settings.notes_on_kept_counts()]
    shots = cast(int, settings.shots)
    return SampledResult(plan, settings.backend.name, shots, experiment.readings, notes, reruns)


def _with_reuse(plan: Plan, settings: Settings, observables: Sequence[Hamiltonian]) -> Result:
    return run_reusing(cast(ReusingPlan, plan), settings, observables, run_with)


def run_with(
    plan: Plan, settings: Settings, observables: Sequence[Hamiltonian] | None = None, purpose: str = "run"
) -> Result:
    """`run`, for arguments that have been checked.

    Args:
        observables: What the caller is sure to measure. With a ledger, their jobs go out with the first, so
            that a cap refuses all or none.
        purpose: Keeps the counts of different kinds of result apart.
    """
    _check_gates(plan, settings)
    runner: Callable[[Plan, Settings], Result]
    runner = _run_with_copy if plan.preparation.has_copy else _run_over_levels
    if isinstance(plan, ReusingPlan):
        runner = partial(_with_reuse, observables=observables or ())
    elif settings.is_guarded and settings.shots is not None:
        runner = partial(_as_jobs, observables=observables, purpose=purpose)
    elif _stays_in_sector(plan, settings):
        runner = _in_sector
    elif _takes_random_vectors(plan, settings):
        runner = _on_random_vectors
    else:
        _check_entanglement(plan, settings)
    with qml.QueuingManager.stop_recording():
        result = runner(plan, settings)
    for doubt in result._doubts:
        _checks.warn(f"In this run, {doubt}.")
    return result


def _run_or_count(plan: Plan, settings: Settings) -> Result | DryRun:
    if settings.guard.dry_run:
        return dry_run_with(plan, settings, [plan.problem.target])
    return run_with(plan, settings)


@overload
def run(plan: Plan, *, dry_run: Literal[True], **options: Any) -> DryRun: ...
@overload
def run(plan: Plan, *, shots: int, **options: Any) -> SampledResult: ...
@overload
def run(plan: Plan, **options: Any) -> Result: ...
def run(  # type: ignore[misc]
    plan: Plan,
    *,
    device: Any = None,
    shots: int | None = None,
    seed: int | None = None,
    noise: qml.NoiseModel | None = None,
    mitigation: str | None = None,
    draws: int | None = None,
    dry_run: bool = False,
    max_jobs: int | None = None,
    max_shots: int | None = None,
    counts: _files.PathLike | None = None,
) -> Result | DryRun:
    """Run a plan, and post-select on the ancillas.

    With shots, this measures the computational basis, and the result measures any other when it is first
    needed. On a remote device, each such step says on stderr how many jobs and shots it will send.

    Args:
        plan: The plan.
        device: A PennyLane device, its name, or the name or path of a TOML profile. By default fluct.qubit;
            fluct.tensor where two registers take over 28 wires, or a direct plan over 20; or default.mixed
            with `noise`. A stochastic or cluster plan stays on fluct.qubit, with random vectors for its copy.
            So does a plan with exact evolution in a sector of up to 8,192 levels, on any number of wires.
        shots: Shots for each measurement basis and scale of noise; by default the profile's, or none.
        seed: Seeds the levels or vectors that are drawn, and the shots of a device opened here, where its
            plugin allows.
        noise: A `qml.NoiseModel` for the gates and the readout, on the plan's own wires.
        mitigation: `"readout"`, `"zne"` (zero-noise extrapolation), or `"full"` for both.
        draws: With one register, the most levels to run for one basis; 256 by default. For a stochastic or
            cluster plan with two, the number of random vectors. Without it, a remote device with a spare
            qubit for each site draws the levels itself, in one circuit.
        dry_run: Send nothing, and count the jobs and shots that the run and its energy would take.
        max_jobs: The most jobs to send, with all that the result measures later. A step that would pass
            it sends nothing, and raises `TooCostlyError`.
        max_shots: The same for the shots of all those jobs.
        counts: A JSON file that keeps each finished job. The same call again sends only those that it lacks.

    Returns:
        A `Result`, which with shots is a `SampledResult`; or a `DryRun`.
    """
    _checks.instance("plan", plan, Plan)
    guard = checked_guard(dry_run, max_jobs, max_shots, counts)
    return _run_or_count(plan, checked_settings(device, shots, seed, noise, mitigation, draws, guard))


@overload
def prepare(problem: ThermalProblem, epsilon: float, *, dry_run: Literal[True], **options: Any) -> DryRun: ...
@overload
def prepare(problem: ThermalProblem, epsilon: float, **options: Any) -> Result: ...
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
    dry_run: bool = False,
    max_jobs: int | None = None,
    max_shots: int | None = None,
    counts: _files.PathLike | None = None,
    **plan_options: Any,
) -> Result | DryRun:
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
    guard = checked_guard(dry_run, max_jobs, max_shots, counts)
    settings = checked_settings(device, shots, seed, noise, mitigation, draws, guard)
    options = {**plan_defaults(settings), "seed": settings.seed or 0, **plan_options}
    return _run_or_count(planner.plan(problem, epsilon, **options), settings)
