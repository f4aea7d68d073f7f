"""U, and its powers, on a matrix product state.

U = e^{iλH1} ⊗ e^{−iλH0*} is one matrix product operator on the system's legs and one on the copy's. The
contractions are in `networks.propagators`. Here the powers U^k·ψ of a series Σ c_k·U^k·ψ are made one from
another, and the tolerance is shared out among them. The shares are choices: the error that is returned is
estimated from what was actually dropped.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pl_fluct import _progress
from pl_fluct.circuits.circuit import fused
from pl_fluct.evolution.base import Evolution
from pl_fluct.evolution.exact import ExactEvolution
from pl_fluct.evolution.trotter import TrotterEvolution
from pl_fluct.networks import propagators
from pl_fluct.networks.operators import Place
from pl_fluct.networks.propagators import Exponential, Propagator
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.series import fourier


def has_network(evolution: Evolution) -> bool:
    """Whether U is one operator on each register, and so suits `NetworkEvolution`."""
    return isinstance(evolution, ExactEvolution | TrotterEvolution)


class NetworkEvolution:
    """U as matrix product operators. A product formula is multiplied out from its own gates.

    Args:
        places: Where the system's qubits are, and then the copy's.
        shapes: The dimensions of the sites of the states.
        tolerance: The relative error allowed in U.
    """

    def __init__(
        self,
        evolution: Evolution,
        places: Sequence[Place],
        shapes: Sequence[tuple[int, int]],
        tolerance: float,
    ) -> None:
        self._evolution, self._tolerance = evolution, tolerance
        sites = evolution.sites
        self._factors: list[Propagator] = []
        for own, mirrored in ((places[:sites], False), (places[sites:], True)):
            for step, count in self._of_register(mirrored, sorted(range(sites), key=own.__getitem__)):
                placed = (step.conjugate() if mirrored else step).placed(sorted(own), shapes)
                self._factors.append(Propagator(placed, count))

    def _of_register(self, of_copy: bool, order: list[int]) -> list[Propagator]:
        """The factors of e^{iλH} on one register, whose sites lie along the chain in this order."""
        evolution, tolerance = self._evolution, self._tolerance
        gates = evolution.step_gates(of_copy=of_copy) if isinstance(evolution, TrotterEvolution) else None
        if gates is None:
            hamiltonian = evolution.h0 if of_copy else evolution.h1
            rate = tolerance / max(abs(evolution.time), 1e-300)
            return [Exponential(hamiltonian, order, rate / 4)(1j * evolution.time)]
        steps = evolution.settings["steps"]
        places = [Place(position, 0) for position in np.argsort(order).tolist()]
        accuracy = Accuracy(tolerance / (2 * steps), propagators.MAX_BOND)
        step = propagators.apply_gates(fused(gates), places, propagators.identity(len(order)), accuracy)
        return propagators.powers(step, steps, tolerance / 4)

    @property
    def _is_symmetric(self) -> bool:
        """Whether U* = U†, as for real Hamiltonians evolved exactly or by a palindrome."""
        evolution = self._evolution
        return evolution.h0.is_real and evolution.h1.is_real and evolution.settings.get("order") != 1

    def apply(self, state: State, accuracy: Accuracy, *, inverse: bool = False) -> State:
        """U·state, or U†·state."""
        state = propagators.apply_unitary(self._factors, state, accuracy, inverse=inverse)
        return state.times(cmath.exp((-1j if inverse else 1j) * self._evolution.phase))

    def _ray(
        self, state: State, weights: np.ndarray, accuracy: Accuracy, inverse: bool
    ) -> tuple[list[State], float]:
        """U^k·state for k = 1, 2, …, and the error that truncation causes in their weighted sum.

        What is dropped at one step reaches every later power, so the weight still to come sets the tolerance.
        The steps' errors add in quadrature. That of U itself is the same at each step, and adds up.
        """
        remaining = np.cumsum(weights[::-1])[::-1]
        own = sum(count * step.error for step, count in self._factors)
        states = []
        squared = 0.0
        with _progress.bar("powers of U†" if inverse else "powers of U", len(weights)) as bar:
            for weight in remaining[remaining > 0]:
                # However small the weight, no step is truncated by more than a hundredth.
                share = min(1 / (weight * math.sqrt(len(weights))), 1e-2 / max(accuracy.tolerance, 1e-300))
                state = self.apply(replace(state, error=0.0), accuracy.times(share), inverse=inverse)
                squared += (weight * (state.error - own)) ** 2
                states.append(state)
                bar.set_postfix_str(f"bond dimension {state.bond}", refresh=False)
                bar.update()
        return states, math.sqrt(squared) + own * float(remaining.sum())

    def powers(self, state: State, weights: np.ndarray, accuracy: Accuracy) -> tuple[dict[int, State], float]:
        """U^k·state for each k from −J to J that has weight, and the error in Σ weight_k·U^k·state.

        That error is relative to the state's norm, and is kept near the tolerance.
        """
        degree = len(weights) // 2
        each = accuracy.times(0.5)
        ahead, behind = weights[degree + 1 :], weights[:degree][::-1]
        if state.is_real and self._is_symmetric:
            forward, error = self._ray(state, np.maximum(ahead, behind), each, False)
            backward = [later.conjugate().times(state.phase**2) for later in forward]
            error *= 2
        else:
            forward, error = self._ray(state, ahead, each, False)
            backward, more = self._ray(state, behind, each, True)
            error += more
        found = dict(enumerate([state, *forward])) | {-k: later for k, later in enumerate(backward, 1)}
        return {power: later for power, later in found.items() if weights[degree + power] > 0}, error


def weighted_powers(
    evolution: Evolution, places: Sequence[Place], state: State, weights: np.ndarray, accuracy: Accuracy
) -> tuple[dict[int, State], float]:
    """`NetworkEvolution.powers`, with U as accurate as these weights need."""
    queries = float(np.abs(fourier.orders(weights)) @ weights)
    tolerance = min(1e-3, accuracy.tolerance / max(2 * queries, 1))  # U's error enters once for each query.
    return NetworkEvolution(evolution, places, state.shapes, tolerance).powers(state, weights, accuracy)
