"""The thermofield double that a circuit is fitted to, and the certificate of the finished gates.

The certificate is the trace distance √(1 − F) between the two pure states. The system's own state is at most
that far from the thermal one. The gates are simulated one by one, by none of the code that fitted them.

Up to 13 sites the reference comes from diagonalisation, and the bound is proved. Beyond, it is cooled at ever
finer accuracies, with the checks of `networks.cooling`, and twice the change between the last two is added.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.thermofield import thermofield_matrix
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import measurements, propagators
from pl_fluct.networks.cooling import cooling, error_rate
from pl_fluct.networks.operators import Place, svd
from pl_fluct.networks.states import LEAST_TOLERANCE, Accuracy, State
from pl_fluct.preparations.purification import largest_bond

QUICK_SITES = 10
"""Up to here the fit too follows the dense state. Past it, that would delay a refusal by up to minutes."""
_FIRST_BOND = 32
"""Twice that of the widest window."""
_FIRST_TOLERANCE = 1 / 500
"""As a share of the error. Cooling ends about five times its tolerance away."""
_FINER = 0.1
"""Each level's tolerance over the last one's. Its bond doubles too, and its first time step is halved."""
_FIRST_REACH = 0.5
_SAFETY = 2.0
"""The uncertainty over the change between two levels, as for the moments of the work."""
_ENOUGH, _TOO_UNCERTAIN = 0.04, 0.3
"""Shares of the error: the uncertainty at which the levels stop, and that at which the last is refused."""
_LEAST_UNCERTAINTY = 1e-3
"""As a share of the error: five times the second level's tolerance. Two levels can agree better by chance."""
_SIMULATION = Accuracy(1e-13, 128)
"""Halfway through a window, a bond is at most 2⁶."""
_ROUNDING, _ROUNDING_PER_GATE = 1e-12, 4e-15
"""Allowances for double precision, as in `planning.certificates`."""


class UnconvergedError(ValueError):
    """The reference is too uncertain to certify the error that was asked for."""


class Assessment(NamedTuple):
    """What the reference says of a circuit.

    Attributes:
        error: A bound on its distance from the thermofield double.
        phase: That of its overlap.
        log_partition: ln Z without the offset, and its uncertainty.
    """

    error: float
    phase: float
    log_partition: tuple[float, float]


class Reference(NamedTuple):
    """e^{−βH/2}, normalised, with how far it may be from the true state, and ln Z as in `Assessment`."""

    state: State
    uncertainty: float
    log_partition: tuple[float, float]


def certified(
    hamiltonian: Hamiltonian, beta: float, order: tuple[int, ...], converged_for: float, circuit: Circuit
) -> Assessment:
    """For a circuit on the system's qubits and then the copy's, whose error is about `converged_for`."""
    made = simulated(circuit, order)
    # The simulation's `error` adds what each gate dropped in quadrature, so their sum is within √gates of it.
    rounding = (
        _ROUNDING + _ROUNDING_PER_GATE * len(circuit.gates) + made.error * math.sqrt(len(circuit.blocks))
    )
    if is_proved(hamiltonian):
        exact, found = thermofield_matrix(hamiltonian, beta), as_matrix(made, order)
        overlap = complex(np.vdot(exact, found))
        # A row at a time, since each of the two matrices may take a gigabyte.
        error = math.hypot(
            *(np.linalg.norm(row - overlap * own) for row, own in zip(found, exact, strict=True))
        )
        error += _ROUNDING_PER_GATE * beta * hamiltonian.norm_bound
        log_partition = hamiltonian.spectrum.log_partition(beta), 0.0
    else:
        state, uncertainty, log_partition = reference(hamiltonian, beta, order, converged_for)
        overlap, error = measurements.overlap(state, made), measurements.distance(state, made) + uncertainty
    return Assessment(min(1.0, error + rounding), cmath.phase(overlap), log_partition)


def is_proved(hamiltonian: Hamiltonian) -> bool:
    """Whether the certificate rests on diagonalisation."""
    return hamiltonian.sites <= MAX_DENSE_SITES


def places(order: Sequence[int]) -> list[Place]:
    """Those of the system's qubits, and then of the copy's."""
    return [Place(position, slot) for slot in (0, 1) for position in np.argsort(order).tolist()]


def simulated(circuit: Circuit, order: Sequence[int]) -> State:
    """What the gates make of |0…0⟩."""
    zero = State.of_product([np.eye(1, 4).reshape(2, 2)] * len(order))
    return propagators.apply_gates(circuit.blocks, places(order), zero, _SIMULATION)


def as_matrix(state: State, order: Sequence[int]) -> np.ndarray:
    """The N×N matrix of a chain, with the sites in the problem's order. It stays real if it is."""
    state, sites = state.canonical(), len(order)
    halves = [np.ones((1, 1)), np.ones((1, 1))]
    for tensor in state.tensors[: sites // 2]:
        halves[0] = (halves[0] @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[-1])
    for tensor in reversed(state.tensors[sites // 2 :]):
        halves[1] = (tensor.reshape(-1, tensor.shape[-1]) @ halves[1]).reshape(len(tensor), -1)
    legs = [2 * place.site + place.slot for place in places(order)]
    sign = state.phase.real if abs(state.phase.imag) < LEAST_TOLERANCE else state.phase
    return ((sign * halves[0]) @ halves[1]).reshape([2] * (2 * sites)).transpose(legs).reshape(2**sites, -1)


def _from_matrix(matrix: np.ndarray, order: Sequence[int]) -> State:
    """A site at a time, by singular value decompositions."""
    sites = len(order)
    legs = [site + sites * slot for site in order for slot in (0, 1)]
    rest, tensors = matrix.reshape([2] * (2 * sites)).transpose(legs).reshape(1, -1), []
    for _ in order:
        columns, values, rows = svd(rest.reshape(4 * len(rest), -1))
        kept = min(int(np.count_nonzero(values > LEAST_TOLERANCE)), 2 * _FIRST_BOND)
        tensors.append(columns[:, :kept].reshape(-1, 2, 2, kept))
        rest = values[:kept, None] * rows[:kept]
    tensors[-1] = tensors[-1] * rest
    return State(tensors).normalised()


@lru_cache(maxsize=2)
def rough_state(hamiltonian: Hamiltonian, beta: float, order: tuple[int, ...], error: float) -> State:
    """The first level, which is quick and unchecked. It shows whether any window is wide enough."""
    if hamiltonian.sites <= QUICK_SITES:
        return _from_matrix(thermofield_matrix(hamiltonian, beta), order)
    accuracy = Accuracy(max(_FIRST_TOLERANCE * error, LEAST_TOLERANCE), _FIRST_BOND)
    steps = _exponential(hamiltonian, beta, order, accuracy, _FIRST_REACH)
    return cooling(hamiltonian, beta, order).unchecked(accuracy, steps)


def _exponential(
    hamiltonian: Hamiltonian, beta: float, order: Sequence[int], accuracy: Accuracy, reach: float
) -> propagators.Exponential:
    rate = error_rate(accuracy, beta)
    return propagators.Exponential(hamiltonian, order, rate, reach, max_bond=accuracy.max_bond)


@lru_cache(maxsize=4)
def reference(hamiltonian: Hamiltonian, beta: float, order: tuple[int, ...], error: float) -> Reference:
    """One that is sure enough to certify this error."""
    coarse = rough_state(hamiltonian, beta, order, error)
    if hamiltonian.sites <= QUICK_SITES:
        return Reference(coarse, 0.0, (hamiltonian.spectrum.log_partition(beta), 0.0))

    cooler, most = cooling(hamiltonian, beta, order), min(largest_bond(len(order)), 4 * _FIRST_BOND)
    accuracy, reach = Accuracy(_FIRST_TOLERANCE * error, _FIRST_BOND), _FIRST_REACH
    while True:
        tolerance = max(_FINER * accuracy.tolerance, LEAST_TOLERANCE)
        accuracy, reach = Accuracy(tolerance, min(2 * accuracy.max_bond, most)), reach / 2
        fine, doubt = cooler.mended(accuracy, _exponential(hamiltonian, beta, order, accuracy, reach), error)
        uncertainty = max(_SAFETY * measurements.distance(coarse, fine) + doubt, _LEAST_UNCERTAINTY * error)
        if uncertainty <= _ENOUGH * error or (accuracy.max_bond == most and reach < _FIRST_REACH / 2):
            break
        coarse = fine
    if uncertainty > _TOO_UNCERTAIN * error:
        raise UnconvergedError(
            f"its tensor network does not converge: at bond dimension {fine.bond} it is uncertain by "
            f"{uncertainty:.2g}"
        )
    cooler.verify(fine, error)
    # ln Z is twice `log_norm`.
    change = 2 * abs(fine.log_norm - coarse.log_norm)
    log_partition = 2 * fine.log_norm, _SAFETY * change + doubt + _ROUNDING * (1 + abs(fine.log_norm))
    return Reference(fine.normalised(), uncertainty, log_partition)
