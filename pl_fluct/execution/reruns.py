"""Further circuits for a result: Hadamard tests, and fresh shots."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks, _wires
from pl_fluct._limits import MAX_SHOTS, MAX_TAPE_GATES
from pl_fluct.backends.backend import TENSOR_DEVICE
from pl_fluct.circuits.circuit import Gate, cnots, operations
from pl_fluct.circuits.merging import merged
from pl_fluct.evolution import product_formula
from pl_fluct.evolution.steering import controlled_word
from pl_fluct.execution.experiment import Experiment, Probe, Settings
from pl_fluct.hamiltonians.convert import to_operator
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.pauli import Word
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.resources import TooCostlyError
from pl_fluct.results.estimates import Estimate
from pl_fluct.simulators.statevector.in_sector import SectorRun

_EVOLUTION_SHARE = 0.5
"""The share of ε that the real-time evolution of a Hadamard test may add."""
_LARGEST_MATRIX = 10
"""A simulator evolves up to this many sites by one matrix, for which H1 is diagonalised in about a second."""


def _product_formula(h1: Hamiltonian, time: float, error: float) -> tuple[list[Gate], float]:
    """e^{−i·time·H1} in the fewest CNOTs for which the commutator bound is within `error`, and that bound."""
    options = []
    for order in product_formula.ORDERS:
        total = product_formula.error_constant(h1, order) * abs(time) ** (order + 1)
        if math.isfinite(total):
            steps = max(1, math.ceil((total / error) ** (1 / order)))
            # Each step after the first adds as many gates as the second does.
            one, two = (product_formula.formula_gates(h1, 1.0, order, count) for count in (1, 2))
            cost, length = (count(one) + (steps - 1) * (count(two) - count(one)) for count in (cnots, len))
            options.append((cost, length, order, steps, total / steps**order))
    _, length, order, steps, bound = min(options)
    if length > MAX_TAPE_GATES:
        raise TooCostlyError(
            f"`times` must be short enough to evolve in {MAX_TAPE_GATES:,} gates, but {time:g} takes "
            f"{length:,}."
        )
    return merged(product_formula.formula_gates(h1, -time, order, steps)), bound


class Reruns(NamedTuple):
    """Runs a plan's circuit again, with the settings of its first run."""

    plan: Plan
    settings: Settings

    def _evolution(self, time: float) -> tuple[list[Operator], float]:
        plan, settings = self.plan, self.settings
        h1, wires = plan.problem.target.unrestricted, plan.system_wires
        error = _EVOLUTION_SHARE * plan.epsilon
        is_simulated = settings.backend.is_native and not settings.needs_gates
        if is_simulated and settings.backend.name == TENSOR_DEVICE:
            # The device aims at ε/10 and warns if it misses that fivefold.
            return [qml.evolve(to_operator(h1, wires), time)], error
        if plan.resources().two_qubit_gates is None or (is_simulated and h1.sites <= _LARGEST_MATRIX):
            matrix = h1.spectrum.function(np.exp(-1j * time * h1.spectrum.levels))
            return [qml.QubitUnitary(matrix, wires)], 0.0
        gates, bound = _product_formula(h1, time, error)
        return operations((gate for gate in gates if gate.qubits), wires), bound

    def hadamard_test(self, word: Word, time: float) -> tuple[Callable[[Hamiltonian], Estimate], float]:
        """As `observables.measured_source.FurtherCircuits` describes."""
        plan, sites = self.plan, self.plan.problem.sites
        probe = _wires.fresh(["probe"], plan.wires)
        with qml.QueuingManager.stop_recording():
            evolution, error = self._evolution(time) if time else ([], 0.0)
            start = [Gate("Hadamard", (sites,)), *controlled_word(word, sites)]
            gates = [*operations(start, plan.system_wires + probe), *evolution]
            test = Probe(probe, gates, name=(word, time))
            return Experiment(plan, self.settings, test).readings.expval, error

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Runs until this many shots have been accepted."""
        plan, rows = self.plan, []
        rate, missing = plan.success_probability, shots
        if plan.analysis == "dense":
            _checks.integer("shots / success_probability", math.ceil(shots / rate), maximum=MAX_SHOTS)
        while missing > 0:
            # Three standard deviations more than are expected to be needed.
            count = min(MAX_SHOTS, math.ceil((missing + 3 * math.sqrt(missing) + 9) / rate))
            settings = self.settings._replace(shots=count, seed=int(rng.integers(2**31)), mitigation=None)
            with qml.QueuingManager.stop_recording():
                accepted = Experiment(plan, settings).readings.samples()
            rows.append(accepted)
            rate = len(accepted) / count
            missing -= len(accepted)
        return np.vstack(rows)[:shots]


class SectorReruns(NamedTuple):
    """The same for a run within a sector. A Hadamard test may leave it, so that takes the whole circuit."""

    plan: Plan
    settings: Settings
    final: SectorRun

    def hadamard_test(self, word: Word, time: float) -> tuple[Callable[[Hamiltonian], Estimate], float]:
        """As `Reruns.hadamard_test`."""
        return Reruns(self.plan, self.settings.for_plan(self.plan)).hadamard_test(word, time)

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """This many accepted shots."""
        return self.final.accepted.sample(shots, rng).astype(int)
