"""The whole algorithm on a matrix product state, at a cost that does not grow with the rounds."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from pennylane.operation import Operator

from pl_fluct._limits import (
    MAX_NETWORK_ANCILLAS,
    MAX_NETWORK_DEGREE,
    MAX_NETWORK_GATE_WIRES,
    MAX_NETWORK_GATES,
)
from pl_fluct._linalg import dagger
from pl_fluct.evolution.networks import has_network
from pl_fluct.networks import operators
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.states import Accuracy, State, direct_sum
from pl_fluct.planning.plan import Plan
from pl_fluct.simulators.tensor.kernels import Filtered, Gains, Kernels, has_structure, with_error
from pl_fluct.templates import base
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep, has_copy

_LEAST_RESIDUAL = 1e-10
"""The least ε times the amplitude. Below it, the success branch drowns in the rounding of the failure
branch."""
_LEAST_GAIN = 1e-3
"""The failure branch is kept at least accurate enough to end with this amplitude."""


def check_plan(plan: Plan) -> None:
    """Refuse a plan that is beyond this simulator."""
    if reason := _obstacle(plan):
        raise plan.too_costly(f"fluct.tensor {reason}")


def _obstacle(plan: Plan) -> str | None:
    preparation, evolution, block = plan.preparation, plan.filter.evolution, plan.runnable_block()
    gates = [*preparation.unitary.gates, *(preparation.u0.gates if preparation.u0 else ())]
    if max((len(gate.qubits) for gate in gates), default=0) > MAX_NETWORK_GATE_WIRES:
        return f"takes no matrix on more than {MAX_NETWORK_GATE_WIRES} wires"
    if block.degree > MAX_NETWORK_DEGREE or block.ancillas > MAX_NETWORK_ANCILLAS:
        return (
            f"is limited to a degree of {MAX_NETWORK_DEGREE} and {MAX_NETWORK_ANCILLAS} ancillas in a block"
        )
    if plan.epsilon * math.exp(plan.certificate.log_amplitude) < _LEAST_RESIDUAL:
        return f"needs ε times the success amplitude to be at least {_LEAST_RESIDUAL:g}"
    if not has_network(evolution):
        per_query = 3 * (evolution.controlled_cnots() or 4**evolution.sites)
        if per_query * block.query_count(block.degree) > MAX_NETWORK_GATES:
            return f"is limited to {MAX_NETWORK_GATES:,} gates in a block of {evolution.method} evolution"
    return _obstacle(preparation.earlier_plan) if preparation.earlier_plan else None


class Simulator(Kernels):
    """Applies any operation. What a plan expects of its own circuit sets the precision, and nothing else."""

    def apply(self, operation: Operator, state: State, accuracy: Accuracy, *, inverse: bool = False) -> State:
        if has_copy(operation) and not operation.is_inverse and state.norm:
            return self._whole(operation, state, accuracy, inverse)
        return super().apply(operation, state, accuracy, inverse=inverse)

    def from_zero(self, operation: ThermalStatePrep, state: State, accuracy: Accuracy) -> State:
        """The whole algorithm, on a state in which its wires are all |0⟩.

        The state then stays in one plane, so the rounds only rescale its two branches. Each is compressed by
        itself, so that the larger leaves no error in the smaller.
        """
        plan, wires = operation.hyperparameters["plan"], operation.wires
        for allowed in (max(_LEAST_GAIN, math.sqrt(-math.expm1(plan.log_success))), 1.0):
            success, filtered = self._success(operation, state, accuracy, allowed)
            norms = _branch_norms(success)
            good, bad = plan.filter.schedule.action(*norms)[0] @ norms
            if abs(bad) <= 3 * allowed:
                break
        ending = operation.ending(plan, wires)
        success = self.sequence(ending, success.normalised(), accuracy).times(good)
        if abs(bad) <= accuracy.tolerance / 10 or norms[1] < 1e-7:
            return replace(success, error=math.hypot(success.error, abs(bad))).normalised()
        loose = accuracy.times(min(1 / abs(bad), 0.01 / accuracy.tolerance))
        total = combine(filtered.terms, loose.times(norms[1]))
        ancillas = wires[2 * plan.problem.sites :]
        outside = self._layout.placed(operators.complement(len(ancillas)), ancillas)
        failure = total.applied(outside, Accuracy(0, 2 * total.bond)).normalised()
        failure = self.sequence(
            ending, replace(failure, error=(total.error + filtered.error) / norms[1]), loose
        )
        error = math.hypot(success.error, abs(bad) * failure.error)
        return replace(direct_sum([success, failure.times(bad)]), error=error)

    def _success(
        self, operation: ThermalStatePrep, state: State, accuracy: Accuracy, failure_gain: float
    ) -> tuple[State, Filtered]:
        """The success branch before the rounds, and the whole state there, from |0⟩ on the plan's wires."""
        plan, wires = operation.hyperparameters["plan"], operation.wires
        check_plan(plan)
        expected = math.exp(plan.certificate.log_amplitude)
        fine = accuracy.times(expected / 4)
        start, *drive, block = operation.preparation(plan, wires)
        state = self.from_zero(start, state, fine) if has_copy(start) else self.apply(start, state, fine)
        state = self.sequence(drive, state, fine)
        if has_structure(block):
            filtered = self.series(block, state, accuracy, gains=Gains(1 / expected, failure_gain))
        else:
            state = self.apply(block, state, fine)
            filtered = Filtered([Term(state)], state.error, state.error)
        projector = self._projector(wires[2 * plan.problem.sites :])
        products = (term if own is None else term.multiplied(own) for term, own in filtered.terms)
        success = combine(
            [Term(product.multiplied(projector)) for product in products],
            accuracy.times(0.5),
            expected_bond=max(state.bond, 24),
        )
        return with_error(success, filtered.success_error), filtered

    def _whole(self, operation: ThermalStatePrep, state: State, accuracy: Accuracy, inverse: bool) -> State:
        """The whole algorithm, on any state."""
        plan, wires = operation.hyperparameters["plan"], operation.wires
        fine = accuracy.times(math.exp(plan.certificate.log_amplitude) / 4)
        before, after = operation.preparation(plan, wires), operation.ending(plan, wires)
        check_plan(plan)
        state = self.sequence(base.inverted(after) if inverse else before, state, fine)
        if plan.filter.schedule.rounds:
            state = self._rounds(operation, state, fine, inverse)
        return self.sequence(base.inverted(before) if inverse else after, state, fine)

    def _rounds(self, operation: ThermalStatePrep, state: State, accuracy: Accuracy, inverse: bool) -> State:
        """All the rounds. With A the preparation, they turn the plane of the two branches of A|0⟩.

        Outside that plane, only the phases on success act. A share of the state along a branch is the part
        of A†·state on |0…0⟩, which keeps the state of any other wires.
        """
        plan, wires = operation.hyperparameters["plan"], operation.wires
        forward, ancillas = operation.preparation(plan, wires), wires[2 * plan.problem.sites :]
        norms = _branch_norms(self._success(operation, self._layout.zero_state(), accuracy, _LEAST_GAIN)[0])
        matrix, outside = plan.filter.schedule.action(*norms)
        matrix, outside = (dagger(matrix), outside.conjugate()) if inverse else (matrix, outside)
        scales = 1 / np.where(norms > 1e-12, norms, np.inf)
        change = scales[:, None] * (matrix - np.diag([outside, 1])) * scales
        # In terms of the success branch and the whole, of which the failure branch is the difference.
        difference = np.array([[1, 0], [-1, 1]])
        change = difference.T @ change @ difference

        succeeded = self.project(ancillas, state)
        undone = [
            self.sequence(base.inverted(forward), replace(part, error=0.0), accuracy)
            for part in (succeeded, state)
        ]
        shares = [self.project(wires, part) for part in undone]
        mixed = (
            combine([Term(share.times(factor)) for share, factor in zip(shares, row, strict=True)], accuracy)
            for row in change
        )
        success, whole = (self.sequence(forward, part, accuracy) for part in mixed)
        terms = [state, succeeded.times(outside - 1), self.project(ancillas, success), whole]
        lost = sum(part.error * part.norm for part in (success, whole, state))
        lost += sum(part.error * part.norm for part in undone) * scales[0]
        return with_error(combine([Term(term) for term in terms], accuracy), lost)


def _branch_norms(success: State) -> np.ndarray:
    good = min(1.0, success.norm)
    return np.array([good, math.sqrt(1 - good**2)])
