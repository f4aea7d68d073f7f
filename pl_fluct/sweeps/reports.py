"""What the command line and sweeps share: unitaries by name, and a run as one row of figures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pl_fluct import _checks, _files
from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.backends.backend import PLAN_OPTIONS
from pl_fluct.backends.ledger import DryRun
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.hamiltonians import models, pauli
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import qudits
from pl_fluct.networks.propagators import local_strength
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.tables import UNITARIES
from pl_fluct.problem import ThermalProblem
from pl_fluct.results.estimates import Estimate
from pl_fluct.results.result import Result, SampledResult
from pl_fluct.results.stochastic_result import StochasticResult
from pl_fluct.results.tensor_result import TensorResult
from pl_fluct.starts.methods import thermal_plan
from pl_fluct.starts.result import TRAINED, Start
from pl_fluct.templates.linear_ramp import LinearRamp
from pl_fluct.training.result import TrainingResult
from pl_fluct.work.optimal import optimal_unitary

AUTO = "auto"
"""The H0 that `choose_start` picks."""
QUANTITIES = ("energy", "heat_capacity", "entropy", "free_energy")
"""The observables that a sweep knows by name."""
COLUMNS = frozenset(
    {
        *("problem", "unitary", "ramp_time", "seed", "error", "notes", "temperature"),
        *("sites", "qubits", "beta", "epsilon", *PLAN_OPTIONS, "free_energy_difference", "degree", "rounds"),
        *("queries", "evolution_time", "two_qubit_gates", "success_probability", "error_bound"),
        *("device", "acceptance_rate", "trace_distance", "energy", "energy_standard_error", "shots"),
        *("truncation_error", "bond_dimension", "exact_energy"),
    }
)
"""The names in a sweep's rows, which an observable's label must not take."""
METHOD_COLUMNS = frozenset({"method", "connectivity", "max_cnots", "two_qubit_depth"})
"""Those that a label must not take either, in a sweep by another method than the filter."""
REUSE_COLUMNS = frozenset({"reuse", "resets"})
"""The same for a plan with `reuse`."""
SECTOR_COLUMNS = frozenset({"sector", "leakage"})
"""The same for a problem with a sector."""
_RAMP_STEP = 0.25
"""One step of a ramp that is too large to be a matrix, times the strength of the terms on one site.

Its error costs only queries, since a plan is certified for the 𝒰 that these steps make."""


class Susceptibility(NamedTuple):
    """−∂⟨M⟩/∂h under H1 + hM, as an observable of a sweep.

    Attributes:
        operator: M; or `"x"`, `"y"` or `"z"` for the sum of that Pauli operator over all the sites.
        spin: If the sites are qudits of this spin, the sum is of Sx, Sy or Sz.
    """

    operator: Any
    spin: float | None = None

    def on(self, problem: ThermalProblem) -> Susceptibility:
        """With M as a `Hamiltonian`, whose `repr` is a digest and so can name a point."""
        if isinstance(self.operator, str) and self.spin is not None:
            matrix = models.spin_matrices(self.spin)["xyz".index(self.operator)]
            count = problem.sites // (len(matrix) - 1).bit_length()
            total = qudits.total(qudits.Qudits([len(matrix)] * count), ((matrix, [j]) for j in range(count)))
            return Susceptibility(total).on(problem)
        if isinstance(self.operator, str):
            words = (pauli.word([(site, self.operator.upper())]) for site in range(problem.sites))
            return Susceptibility(Hamiltonian.from_terms(problem.sites, dict.fromkeys(words, 1.0)))
        return Susceptibility(to_hamiltonian("--susceptibility", self.operator, problem.wires))


Measured = str | Hamiltonian | Susceptibility
"""An observable of a sweep: one of `QUANTITIES`, an operator, or a susceptibility."""


def train_fully(problem: ThermalProblem, epsilon: float, **options: Any) -> TrainingResult:
    """`train_unitary` for figures that are kept: an interruption stops the caller too."""
    from pl_fluct.training.train import train_unitary

    result = train_unitary(problem, epsilon, **options)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def choose_start(problem: ThermalProblem, epsilon: float, *, fully: bool = False, **options: Any) -> Start:
    """For a problem's H1 and β. With `fully`, an interruption stops the caller too, as in `train_fully`."""
    from pl_fluct.starts import choice

    found = choice.choose_start(problem.target, problem.beta, epsilon, wires=problem.wires, **options)
    if fully and found.interrupted:
        raise KeyboardInterrupt
    return found


def by_method(problem: ThermalProblem, epsilon: float, *, fully: bool = False, **options: Any) -> Plan:
    """`thermal_plan` for a problem's H1 and β, with `fully` as for `choose_start`."""
    made = thermal_plan(problem.target, problem.beta, epsilon, wires=problem.wires, **options)
    if fully and made.interrupted:
        raise KeyboardInterrupt
    return made


def start_to_resume(problem: ThermalProblem, epsilon: float, layers: int, weights: list[float]) -> Start:
    """Trained weights in the form that `choose_start` takes as `resume`. It reads nothing else of them."""
    return Start(
        problem, epsilon, TRAINED, (), {}, layers, np.array(weights), 0, 0.0, False, Circuit(problem.sites)
    )


def named_unitary(
    name: str,
    problem: ThermalProblem,
    epsilon: float,
    *,
    ramp_time: float | None = None,
    ramp_steps: int | None = None,
    **training: Any,
) -> Any:
    """𝒰 for one of `UNITARIES`. Only `"trained"` imports torch."""
    if _checks.choice("unitary", name, UNITARIES) == "identity":
        return None
    if name == "optimal":
        return optimal_unitary(problem, epsilon)
    if name == "ramp":
        time = _checks.real("ramp_time", ramp_time, minimum=0)
        if ramp_steps is None and problem.sites > MAX_DENSE_SITES:
            strength = max(map(local_strength, (problem.initial, problem.target)))
            ramp_steps = max(1, math.ceil(time * strength / _RAMP_STEP))
        return LinearRamp(problem, time, steps=ramp_steps)
    from pl_fluct.training.train import train_unitary

    return train_unitary(problem, epsilon, **training).unitary


def _free_energy_difference(plan: Plan) -> float | None:
    if plan.method == "direct":  # It has no H0 of its own.
        return None
    problem, known = plan.problem, plan.work_analysis.free_energy
    if known is not None:
        return known + problem.work_offset
    return problem.free_energy_difference if problem.target.can_diagonalise else None


def _measured(result: Result, label: str, observable: Measured) -> dict[str, float | None]:
    """The three columns of an observable."""
    if observable == "free_energy" and not result.plan.problem.beta:  # It is −∞, which JSON cannot hold.
        return dict.fromkeys((label, f"{label}_low", f"{label}_high"))
    if isinstance(observable, Susceptibility):
        value = result.susceptibility(observable.operator)
    elif isinstance(observable, Hamiltonian):
        value = result.expval_with_interval(observable)
    elif observable == "energy":
        value = result.expval_with_interval(result.plan.problem.target)
    else:
        value = getattr(result, observable)()
    return {label: float(value), f"{label}_low": value.low, f"{label}_high": value.high}


def foreseen(plan: Plan, observables: Mapping[str, Measured]) -> list[Hamiltonian]:
    """The operators that `figures` is sure to measure."""
    return [plan.problem.target, *(one for one in observables.values() if isinstance(one, Hamiltonian))]


def dry_figures(plan: Plan, dry_run: DryRun) -> dict[str, Any]:
    """The figures of a plan, and of what its run would send."""
    row = figures(plan)
    notes = [*row.pop("notes"), *dry_run.notes]
    row |= {"device": dry_run.device, "jobs": dry_run.jobs, "total_shots": dry_run.shots}
    return row | {"batches": dry_run.batches, "kept_jobs": dry_run.kept_jobs, "notes": notes}


def figures(
    plan: Plan, result: Result | None = None, observables: Mapping[str, Measured] | None = None
) -> dict[str, Any]:
    """The figures of a plan and of its run, as JSON values. One that is not known is `None`."""
    problem, resources = plan.problem, plan.resources()
    row = {
        "sites": problem.sites,
        "qubits": resources.qubits,
        **({} if problem.sector is None else {"sector": repr(problem.sector)}),
        "beta": problem.beta,
        "epsilon": plan.epsilon,
        **{name: value for name, value in plan.options.items() if name != "cutoff"},
        "analysis": plan.analysis,
        "free_energy_difference": _free_energy_difference(plan),
        "cutoff": plan.cutoff,
        "degree": plan.degree,
        "rounds": plan.rounds,
        "queries": plan.queries,
        "evolution_time": plan.evolution_time,
        "two_qubit_gates": resources.two_qubit_gates,
        **({"two_qubit_depth": resources.two_qubit_depth} if plan.method == "direct" else {}),
        **({"resets": resources.resets} if "reuse" in plan.options else {}),
        "success_probability": plan.success_probability,
        "error_bound": plan.error_bound,
    }
    if result is not None:
        energy = result.expval(problem.target)
        row |= {"device": result.device, "acceptance_rate": result.acceptance_rate}
        row |= {"trace_distance": result.trace_distance, "energy": energy}
        if isinstance(energy, Estimate):
            row["energy_standard_error"] = energy.standard_error
        if isinstance(result, SampledResult):
            row["shots"] = result.shots
        if isinstance(result, TensorResult | StochasticResult):
            row |= {"truncation_error": result.truncation_error, "bond_dimension": result.bond_dimension}
        if problem.subspace is not None:
            row["leakage"] = result.leakage
        if problem.target.can_diagonalise:
            spectrum = problem.target.spectrum
            traceless = float(spectrum.populations(problem.beta) @ spectrum.levels)
            row["exact_energy"] = traceless + problem.target.offset
        for label, observable in (observables or {}).items():
            row |= _measured(result, label, observable)
    notes = list((result or plan).notes)
    return {name: _files.plain(value) for name, value in row.items()} | {"notes": notes}
