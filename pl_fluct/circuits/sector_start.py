"""Gates that load the Boltzmann amplitudes of fields along Z within a sector,

    |0…0⟩ ↦ Σ_b √(e^{−βE(b)}/Z0)·|b⟩,    over the states b of the sector.

Each factor of the sector is loaded by itself, a site at a time, with no ancilla. What the later sites must
know of the earlier ones is kept on the next few qubits, which are still free:

- For a fixed number of 1's it is the number that is left, in unary. That takes O(n·k) gates on three
  neighbours each, as for a Dicke state (Bärtschi and Eidenbenz, arXiv:1904.07358).
- Otherwise it is the bond of the matrix product, in binary. A bond χ takes one matrix on 1 + log₂χ qubits for
  each site, so O(n·χ²) CNOTs.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from pl_fluct._limits import MAX_NETWORK_GATE_WIRES, MAX_SYNTHESISED_QUBITS
from pl_fluct.circuits.circuit import Gate, matrix_gate, moved
from pl_fluct.circuits.multiplexers import conjugated, flips, multiplexed
from pl_fluct.circuits.synthesis import matrix_gates
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors.automaton import DEAD, Automaton
from pl_fluct.hamiltonians.sectors.subspace import Subspace

_RANK_TOLERANCE = 1e-15
"""A singular value this far below the largest is the rounding of zero."""


def field_log_weights(h0: Hamiltonian, beta: float) -> np.ndarray:
    """−βE for each (site, bit), for fields. The bit 0 is a spin along the field's axis, taken to point up."""
    strengths = np.zeros(h0.sites)
    for site, field in pauli.fields(h0.terms).items():
        strengths[site] = math.hypot(*field) * (-1 if field[2] < 0 else 1)
    return -beta * np.outer(strengths, [1, -1])


def _fixed_ones(factor: Automaton) -> int | None:
    """k, if its strings are all those with k 1's."""
    counting = np.tile([0.0, 1.0], (len(factor.order), 1))
    most, fewest = (int(factor.heaviest(sign * counting).sum()) for sign in (1, -1))
    return most if most == fewest and factor.count == math.comb(len(factor.order), most) else None


def _in_unary(layers: list[np.ndarray], ones: int, chances: list[np.ndarray]) -> list[Gate]:
    """Before each site, the qubits from it on hold 1…10…0, with as many 1's as are left.

    To leave the site empty, the first 0 is carried back to it. A rotation of a pair 10 into 01 starts that if
    the next qubit is 0, and a whole swap continues it if the next is 1.
    """
    sites, gates = len(layers), flips(range(ones))
    left_at = {0: ones}  # The 1's that are left at each node.
    for site, (layer, chance) in enumerate(zip(layers, chances, strict=True)):
        angles = {left: 2 * math.atan2(*np.sqrt(chance[node])) for node, left in left_at.items()}
        most = max((left for left in angles if left < sites - site), default=0)
        for left in range(most, 0, -1):
            first, second = site + left - 1, site + left
            by_next = [angles.get(left, 0.0), math.pi] if left < most else [angles[left]]
            # After the CNOT, the pair was 10 or 01 where the second qubit is 1.
            controls = [second, second + 1][: len(by_next)]
            turn = multiplexed("RY", -np.array([0.0] * len(by_next) + by_next), controls, first)
            gates += conjugated([Gate("CNOT", (first, second))], turn)
        left_at = {
            int(layer[node, bit]): left - bit
            for node, left in left_at.items()
            for bit in (0, 1)
            if layer[node, bit] != DEAD
        }
    return gates


def _isometries(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """The same normalised state, in which each (left, bit, right) has orthonormal rows over `left`."""
    found, rest = [], np.ones((1, 1))
    for tensor in reversed(tensors):
        columns, values, rows = scipy.linalg.svd(
            (tensor @ rest).reshape(len(tensor), -1), full_matrices=False, lapack_driver="gesvd"
        )
        kept = values > _RANK_TOLERANCE * values[0]
        found.append(rows[kept].reshape(kept.sum(), 2, -1))
        rest = columns[:, kept] * values[kept]
    found[-1] = found[-1] * np.sign(rest.item())
    return found[::-1]


def _in_binary(factor: Automaton, chances: list[np.ndarray], *, as_gates: bool) -> list[Gate]:
    """Each matrix takes |left⟩|0…0⟩ to Σ A(left, bit, right)·|bit⟩|right⟩, on the qubits from its site on."""
    gates: list[Gate] = []
    for site, tensor in enumerate(_isometries(factor.tensors([np.sqrt(chance) for chance in chances]))):
        left, _, right = tensor.shape
        width = 1 + (right - 1).bit_length()
        images = np.pad(tensor, ((0, 0), (0, 0), (0, 2 ** (width - 1) - right))).reshape(left, -1)
        is_given = np.zeros(2**width, bool)
        is_given[np.arange(left) << width - (left - 1).bit_length()] = True
        matrix = np.empty((2**width, 2**width))
        matrix[:, is_given], matrix[:, ~is_given] = images.T, scipy.linalg.null_space(images)
        own = matrix_gates("sector", matrix) if as_gates else [matrix_gate(matrix)]
        gates += moved(own, range(site, site + width))
    return gates


def can_load(sector: Subspace, *, as_gates: bool) -> bool:
    """Whether the matrices of `loading_gates` are narrow enough."""
    widest = MAX_SYNTHESISED_QUBITS if as_gates else MAX_NETWORK_GATE_WIRES
    return all(2 * factor.bond <= 2**widest or _fixed_ones(factor) is not None for factor in sector.factors)


def loading_gates(sector: Subspace, log_weights: np.ndarray, *, as_gates: bool) -> list[Gate]:
    """On the constrained sites, for a weight on each (site, bit). With `as_gates`, none is a matrix."""
    gates = []
    for factor in sector.factors:
        _, chances = factor.weighed(log_weights[list(factor.order)])
        sites = len(factor.order)
        if (ones := _fixed_ones(factor)) is None:
            own = _in_binary(factor, chances, as_gates=as_gates)
        elif 2 * ones <= sites:
            own = _in_unary(factor.layers, ones, chances)
        else:  # The 0's are fewer, so they are loaded as 1's and flipped.
            layers, chances = ([np.fliplr(table) for table in tables] for tables in (factor.layers, chances))
            own = [*_in_unary(layers, sites - ones, chances), *flips(range(sites))]
        gates += moved(own, factor.order)
    return gates
