"""The paper's two measurement schemes as circuits, and its rejection-sampling baseline.

Energies are measured by turning a register to the eigenbasis, so these circuits diagonalise. The paper's
alternative, phase estimation, is what the main algorithm sets out to avoid.

Both schemes give w = E1n − E0m with the chance p_m·|⟨n|𝒰|m⟩|² (the paper's eq:TTdist and eq:TCdist).
Accepting with a chance ∝ e^{−βw} leaves the system in ρ1 (eq:reweighting).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, overload

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks, _files, _report
from pl_fluct._limits import MAX_SCHEME_SITES
from pl_fluct._linalg import dagger, frozen
from pl_fluct.backends.backend import DEFAULT_DEVICE, Backend, checked_seed, checked_shots
from pl_fluct.backends.ledger import DryRun, Ledger, Order, checked_guard
from pl_fluct.backends.open_device import Job
from pl_fluct.circuits.capture import capture
from pl_fluct.circuits.circuit import Gate, operations
from pl_fluct.circuits.multiplexers import conjugated, multiplexed
from pl_fluct.circuits.thermofield import thermofield_circuit
from pl_fluct.execution.dispatch import circuit_digest, executor
from pl_fluct.problem import ThermalProblem
from pl_fluct.results.result import distance_from_thermal
from pl_fluct.work.distribution import work_matrix

_LEAST_LOG_RATE = -40
"""The accepted amplitude is then 2e-9, so that rounding leaves the state about seven digits."""


def _checked(problem: ThermalProblem, scheme: str) -> int:
    _checks.instance("problem", problem, ThermalProblem)
    problem.require_qubits("A measurement scheme")
    if problem.subspace is not None:
        raise ValueError(
            f"`problem` must have no `sector` for the {scheme} scheme, but has {problem.sector}."
        )
    most = MAX_SCHEME_SITES[scheme]
    if problem.sites > most:
        raise ValueError(
            f"`problem` must have at most {most} sites for the {scheme} scheme, but has {problem.sites}."
        )
    return problem.sites


def _scheme(problem: ThermalProblem, unitary: Any, scheme: str) -> tuple[list[Gate], range]:
    """Gates that leave the final level's index on the system, and where the initial level's index is."""
    sites = problem.sites
    system, copy, record = (range(start * sites, (start + 1) * sites) for start in range(3))
    initial, target = problem.initial.spectrum.vectors, problem.target.spectrum.vectors
    gates = list(thermofield_circuit(problem.initial, problem.beta).gates)
    if scheme == "two-time":
        # The copy is only a bath. Writing the level into a fresh register is the first measurement.
        write = [Gate("CNOT", pair) for pair in zip(system, record, strict=True)]
        gates += conjugated([Gate("QubitUnitary", tuple(system), dagger(initial))], write)
    else:
        gates.append(Gate("QubitUnitary", tuple(copy), initial.T))
    gates += capture("unitary", unitary, problem.wires).gates
    gates.append(Gate("QubitUnitary", tuple(system), dagger(target)))
    return gates, record if scheme == "two-time" else copy


def _on(gates: list[Gate], wires: Wires) -> list[Operator]:
    with qml.QueuingManager.stop_recording():
        return operations(gates, wires)


@overload
def sample_work(problem: ThermalProblem, shots: int, *, dry_run: Literal[True], **options: Any) -> DryRun: ...
@overload
def sample_work(problem: ThermalProblem, shots: int, **options: Any) -> np.ndarray: ...
def sample_work(  # type: ignore[misc]
    problem: ThermalProblem,
    shots: int,
    *,
    unitary: Any = None,
    scheme: str = "two-copy",
    device: Any = DEFAULT_DEVICE,
    seed: int | None = None,
    dry_run: bool = False,
    max_jobs: int | None = None,
    max_shots: int | None = None,
    counts: _files.PathLike | None = None,
) -> np.ndarray | DryRun:
    """Work values measured by a circuit, one for each shot that the device returns.

    Args:
        problem: The problem.
        shots: The number of samples.
        unitary: 𝒰.
        scheme: `"two-time"` measures H0, applies 𝒰 and measures H1, on 3n wires. `"two-copy"` measures H0*
            on the copy instead, on 2n wires.
        device: As for `run`.
        seed: Seeds the shots.
        dry_run, max_jobs, max_shots, counts: As for `run`.

    >>> problem = plf.ThermalProblem(qml.Z(0), 3 * qml.Z(0), beta=1.0)
    >>> np.unique(plf.sample_work(problem, 200, seed=0))
    array([-2.,  2.])
    """
    sites = _checked(problem, _checks.choice("scheme", scheme, ("two-copy", "two-time")))
    shots = checked_shots(shots)
    gates, initial_index = _scheme(problem, unitary, scheme)
    wires = Wires(range(initial_index.stop))
    backend, seed = Backend.resolve(device), checked_seed(seed)
    guard = checked_guard(dry_run, max_jobs, max_shots, counts)
    job = Job(_on(gates, wires), Wires([*range(sites), *initial_index]), shots)
    if backend.needs_ledger or guard.given:
        digest = circuit_digest(job, backend.open(wires, seed).place)
        ledger, orders = (
            Ledger(backend.service, guard, f"work {digest} {shots}", seed),
            [Order(digest, shots)],
        )
        if dry_run:
            return ledger.dry_run(orders)
        [bits] = ledger.fetch(orders, executor([lambda: job], partial(backend.open, wires)))
    else:
        [bits] = backend.open(wires, seed).sample_batch([job])
    final, initial = (bits.reshape(-1, 2, sites) @ 2 ** np.arange(sites)[::-1]).T
    levels = problem.target.spectrum.levels[final] - problem.initial.spectrum.levels[initial]
    return levels + problem.work_offset


@dataclass(frozen=True, eq=False, repr=False)
class RejectionResult:
    """The accepted state of rejection sampling, the chance of accepting, and the measured error."""

    density_matrix: np.ndarray
    acceptance_rate: float
    trace_distance: float

    def __repr__(self) -> str:
        rows = {"acceptance_rate": self.acceptance_rate, "expected_runs": 1 / self.acceptance_rate}
        return _report.aligned("RejectionResult", {**rows, "trace_distance": self.trace_distance})


def rejection_sampling(
    problem: ThermalProblem, *, unitary: Any = None, device: Any = "lightning.qubit"
) -> RejectionResult:
    """The paper's baseline: the two-time scheme, and a coin that accepts with probability e^{−β(w − w_min)}.

    It prepares ρ1 exactly, but accepts only e^{−β(ΔA − w_min)} of its runs and cannot be amplified. It needs
    a state-vector simulator and at most 6 sites.

    >>> baseline = plf.rejection_sampling(plf.ThermalProblem(None, plf.models.ising(2), beta=1.0))
    >>> print(f"{baseline.acceptance_rate:.4f}", baseline.trace_distance < 1e-12)
    0.0185 True
    """
    sites = _checked(problem, "rejection")
    work = work_matrix(problem).ravel()
    log_rate = -problem.beta * (problem.centred_free_energy_difference - work.min())
    if log_rate < _LEAST_LOG_RATE:
        raise ValueError(
            f"`problem` must give an acceptance rate above e^{_LEAST_LOG_RATE} to be simulated, "
            f"but gives e^{log_rate:.0f}."
        )
    gates, initial_index = _scheme(problem, unitary, "two-time")
    coin = 2 * np.arccos(np.exp(-problem.beta * (work - work.min()) / 2))
    gates += multiplexed("RY", coin, [*range(sites), *initial_index], initial_index.stop)
    gates.append(Gate("QubitUnitary", tuple(range(sites)), problem.target.spectrum.vectors))
    wires = Wires(range(initial_index.stop + 1))
    state = Backend.resolve(device).open(wires, None).state(_on(gates, wires))
    accepted = state[..., 0].reshape(2**sites, -1)
    rate = float(np.linalg.norm(accepted)) ** 2
    density_matrix = frozen(accepted @ dagger(accepted) / rate)
    return RejectionResult(density_matrix, rate, distance_from_thermal(problem, density_matrix))
