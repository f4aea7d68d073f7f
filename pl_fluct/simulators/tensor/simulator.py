"""The whole algorithm on a matrix product state, by the formula in `simulators.amplified`.

The rounds magnify the success branch by about 1/g, and its errors with it. So whatever comes before them is
held to g times the tolerance. The shares and limits below are rules of thumb; the state's `error` is added up
from what was really dropped, whatever they are.
"""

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
from pl_fluct.evolution.networks import has_network
from pl_fluct.networks import operators
from pl_fluct.networks.compression import Term, combine
from pl_fluct.networks.states import Accuracy, State, direct_sum
from pl_fluct.planning.plan import Plan
from pl_fluct.simulators.amplified import AmplifiedCircuit
from pl_fluct.simulators.tensor.kernels import Filtered, Gains, Kernels, has_structure, with_error
from pl_fluct.templates import base
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep, has_copy, is_amplified

_LEAST_RESIDUAL = 1e-10
"""The least ε times the amplitude. Below it, the success branch drowns in the rounding of the failure
branch."""
_LEAST_GAIN = 1e-3
"""The failure branch is kept at least accurate enough to end with this amplitude."""
_STAGE_SHARE = 0.25
"""The share of the tolerance for each stage around the block. Summing the success branch takes twice this."""
_GAIN_SLACK = 3
"""A failure branch that ends this many times larger than the plan expects is made again, more finely."""
_NEGLIGIBLE_FACTOR = 10
"""A failure branch that ends this many times below the tolerance is left out, and counted as error."""
_RESOLVED_FAILURE = 1e-7
"""So is one whose norm √(1 − g²) starts below this, since g² is rounded by about its square."""
_COARSEST_FAILURE = 0.01
"""The failure branch is kept to this relative error, however small it ends."""
_EMPTY_BRANCH = 1e-12
"""A branch with a smaller norm is rounding, and has no direction for the rounds to turn."""
_DIRECT_TOLERANCE = 1e-10
_SUCCESS_BOND = 24
"""The least first guess at the bond of the success branch."""


def check_plan(plan: Plan) -> None:
    """Refuse a plan that is beyond this simulator."""
    if plan.method == "filter" and (reason := _obstacle(plan)):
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
        # About three gates for each CNOT, and about 4^n CNOTs for a matrix.
        per_query = 3 * (evolution.controlled_cnots() or 4**evolution.sites)
        if per_query * block.query_count(block.degree) > MAX_NETWORK_GATES:
            return f"is limited to {MAX_NETWORK_GATES:,} gates in a block of {evolution.method} evolution"
    return _obstacle(preparation.earlier_plan) if preparation.earlier_plan else None


class Simulator(Kernels):
    """Applies any operation. What a plan expects of its own circuit sets the precision, and nothing else."""

    def apply(self, operation: Operator, state: State, accuracy: Accuracy, *, inverse: bool = False) -> State:
        if has_copy(operation) and not is_amplified(operation):
            # A direct plan's bonds are small, and its bound leaves no room for truncation.
            accuracy = accuracy._replace(tolerance=min(accuracy.tolerance, _DIRECT_TOLERANCE))
        if not (is_amplified(operation) and not operation.is_inverse and state.norm):
            return super().apply(operation, state, accuracy, inverse=inverse)
        circuit = _checked(operation)
        fine = accuracy.times(_STAGE_SHARE * math.exp(circuit.plan.certificate.log_amplitude))
        before, after = circuit.around_rounds(inverse)
        state = self.sequence(before, state, fine)
        if circuit.plan.filter.schedule.rounds:
            state = self._rounds(circuit, state, fine, inverse)
        return self.sequence(after, state, fine)

    def from_zero(self, operation: ThermalStatePrep, state: State, accuracy: Accuracy) -> State:
        """The whole algorithm, on a state in which its wires are all |0⟩.

        The state then stays in one plane, so the rounds only rescale its two branches. Each is compressed by
        itself, so that the larger leaves no error in the smaller.
        """
        if operation.hyperparameters["plan"].method == "direct":
            return self.apply(operation, state, accuracy)
        circuit = _checked(operation)
        expected_failure = math.sqrt(-math.expm1(circuit.plan.log_success))
        for failure_gain in (max(_LEAST_GAIN, expected_failure), 1.0):
            success, filtered = self._success(circuit, state, accuracy, failure_gain)
            norms = _branch_norms(success)
            matrix, _ = circuit.plan.filter.schedule.action(*norms)
            good, bad = matrix @ norms
            if abs(bad) <= _GAIN_SLACK * failure_gain:
                break
        success = self.sequence(circuit.ending, success.normalised(), accuracy).times(good)
        _, failure_norm = norms
        if abs(bad) <= accuracy.tolerance / _NEGLIGIBLE_FACTOR or failure_norm < _RESOLVED_FAILURE:
            return replace(success, error=math.hypot(success.error, abs(bad))).normalised()

        loose = accuracy.times(min(1 / abs(bad), _COARSEST_FAILURE / accuracy.tolerance))
        total = combine(filtered.terms, loose.times(failure_norm))
        outside = self._layout.placed(operators.complement(len(circuit.ancillas)), circuit.ancillas)
        # The projector has a bond of 2, so this drops nothing.
        failure = total.applied(outside, Accuracy(0, 2 * total.bond)).normalised()
        failure = replace(failure, error=(total.error + filtered.error) / failure_norm)
        failure = self.sequence(circuit.ending, failure, loose)
        error = math.hypot(success.error, abs(bad) * failure.error)
        return replace(direct_sum([success, failure.times(bad)]), error=error)

    def _success(
        self, circuit: AmplifiedCircuit, state: State, accuracy: Accuracy, failure_gain: float
    ) -> tuple[State, Filtered]:
        """The success branch before the rounds, and the whole state there, from |0⟩ on the plan's wires."""
        expected = math.exp(circuit.plan.certificate.log_amplitude)
        fine = accuracy.times(_STAGE_SHARE * expected)
        start, *drive, block = circuit.forward
        state = self.from_zero(start, state, fine) if is_amplified(start) else self.apply(start, state, fine)
        state = self.sequence(drive, state, fine)
        if has_structure(block):
            filtered = self.series(block, state, accuracy, gains=Gains(1 / expected, failure_gain))
        else:
            state = self.apply(block, state, fine)
            filtered = Filtered([Term(state)], state.error, state.error)
        projector = self._projector(circuit.ancillas)
        products = (term if own is None else term.multiplied(own) for term, own in filtered.terms)
        terms = [Term(product.multiplied(projector)) for product in products]
        bond = max(state.bond, _SUCCESS_BOND)
        success = combine(terms, accuracy.times(2 * _STAGE_SHARE), expected_bond=bond)
        return with_error(success, filtered.success_error), filtered

    def _rounds(self, circuit: AmplifiedCircuit, state: State, accuracy: Accuracy, inverse: bool) -> State:
        """All the rounds, on any state.

        Its share along a branch of A|0…0⟩ is the part of A†·state on |0…0⟩, which keeps the state of any
        other wires.
        """
        forward, ancillas = circuit.forward, circuit.ancillas
        prepared, _ = self._success(circuit, self._layout.zero_state(), accuracy, _LEAST_GAIN)
        norms = _branch_norms(prepared)
        change, outside = circuit.rounds(norms, inverse)
        scales = 1 / np.where(norms > _EMPTY_BRANCH, norms, np.inf)
        change = scales[:, None] * change * scales
        # In terms of the success branch and the whole, of which the failure branch is the difference.
        difference = np.array([[1, 0], [-1, 1]])
        change = difference.T @ change @ difference

        succeeded = self.project(ancillas, state)
        undone = [
            self.sequence(base.inverted(forward), replace(part, error=0.0), accuracy)
            for part in (succeeded, state)
        ]
        shares = [self.project(circuit.wires, part) for part in undone]
        mixed = (
            combine([Term(share.times(factor)) for share, factor in zip(shares, row, strict=True)], accuracy)
            for row in change
        )
        success, whole = (self.sequence(forward, part, accuracy) for part in mixed)
        terms = [state, succeeded.times(outside - 1), self.project(ancillas, success), whole]
        lost = sum(part.error * part.norm for part in (success, whole, state))
        lost += sum(part.error * part.norm for part in undone) * scales[0]
        return with_error(combine([Term(term) for term in terms], accuracy), lost)


def _checked(operation: ThermalStatePrep) -> AmplifiedCircuit:
    check_plan(operation.hyperparameters["plan"])
    return AmplifiedCircuit(operation, operation.wires)


def _branch_norms(success: State) -> np.ndarray:
    """(g, b). The state has norm 1, so the failure branch need not be formed."""
    good = min(1.0, success.norm)
    return np.array([good, math.sqrt(1 - good**2)])
