"""A state of low energy, by a few sweeps of the two-site density-matrix renormalisation group.

The method is White's (Phys. Rev. Lett. 69, 2863). It serves for variational bounds, which hold however far
the state is from converged, so the bond is small and the sweeps are few. Each update is local, so the state
stays in the phase in which it starts.

    ┌─ bra          an environment has the legs (bra, operator, ket);
    E─ operator     a site of the state, (left, qubit, right);
    └─ ket          a site of the operator, (left, out, in, right).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pl_fluct.networks.operators import Operator, svd
from pl_fluct.networks.states import State

_BOND = 8
"""A rule of thumb, as is the size of the Krylov space. Larger ones would only tighten the bounds."""
_NEGLIGIBLE_SCHMIDT_VALUE = 1e-4
"""Dropping it moves the energy by about its square."""
_KRYLOV_VECTORS = 6
_EXHAUSTED = 1e-6
"""A Krylov space ends once this little of H·v is new, since what is left would be mostly rounding."""


def _extended(environment: np.ndarray, site: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """The environment with one more site."""
    grown = np.tensordot(environment, site, (2, 0))  # (bra, operator, in, ket)
    grown = np.tensordot(grown, operator, ((1, 2), (0, 2)))  # (bra, ket, out, operator)
    return np.tensordot(site.conj(), grown, ((0, 1), (0, 2))).swapaxes(1, 2)  # (bra, operator, ket)


def _on_pair(
    left: np.ndarray, first: np.ndarray, second: np.ndarray, right: np.ndarray, pair: np.ndarray
) -> np.ndarray:
    """H between two environments, on a tensor (left, first qubit, second qubit, right)."""
    grown = np.tensordot(left, pair, (2, 0))  # (bra, operator, first in, second in, ket)
    grown = np.tensordot(grown, first, ((1, 2), (0, 2)))  # (bra, second in, ket, first out, operator)
    grown = np.tensordot(grown, second, ((4, 1), (0, 2)))  # (bra, ket, first out, second out, operator)
    return np.tensordot(grown, right, ((4, 1), (1, 2)))  # (left, first out, second out, right)


def _lowered(multiply: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    """The vector of least energy in a small Krylov space. ARPACK would spend its time converging."""
    basis, images = [start.ravel() / np.linalg.norm(start)], []
    while True:
        images.append(multiply(basis[-1].reshape(start.shape)).ravel())
        rows = np.array(basis)
        rest = images[-1] - (rows.conj() @ images[-1]) @ rows
        if len(basis) == _KRYLOV_VECTORS or np.linalg.norm(rest) <= _EXHAUSTED * np.linalg.norm(images[-1]):
            lowest = np.linalg.eigh(rows.conj() @ np.transpose(images)).eigenvectors[:, 0]
            return np.asarray(lowest @ rows).reshape(start.shape)
        basis.append(rest / np.linalg.norm(rest))


def _sweep(sites: list[np.ndarray], operator: Sequence[np.ndarray]) -> None:
    """Update each pair in place, from the left. All sites but the first must be right isometries."""
    rights = [np.ones((1, 1, 1))]
    for site, own in zip(_mirrored(sites[2:]), _mirrored(operator[2:]), strict=True):
        rights.append(_extended(rights[-1], site, own))
    left = np.ones((1, 1, 1))
    for index in range(len(sites) - 1):
        multiply = partial(_on_pair, left, operator[index], operator[index + 1], rights.pop())
        pair = _lowered(multiply, np.tensordot(sites[index], sites[index + 1], 1))
        columns, values, rows = svd(pair.reshape(2 * len(pair), -1))  # (left·first, second·right)
        kept = min(_BOND, int(np.count_nonzero(values > _NEGLIGIBLE_SCHMIDT_VALUE)))
        sites[index] = columns[:, :kept].reshape(-1, 2, kept)
        sites[index + 1] = (values[:kept, None] * rows[:kept]).reshape(kept, 2, -1)
        left = _extended(left, sites[index], operator[index])


def relaxed(spinors: Sequence[np.ndarray], hamiltonians: Sequence[Operator]) -> State:
    """A product state after one sweep under each Hamiltonian in turn, in alternate directions.

    Each Hamiltonian is a chain on all the sites, with a positive `factor`.
    """
    sites = [spinor.reshape(1, 2, 1) for spinor in spinors]
    for count, hamiltonian in enumerate(hamiltonians):
        _sweep(sites, _mirrored(hamiltonian.tensors) if count % 2 else hamiltonian.tensors)
        sites = _mirrored(sites)
    if len(hamiltonians) % 2:
        sites = _mirrored(sites)
    return State([site[:, :, None] for site in sites]).normalised()


def _mirrored(chain: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A state's or an operator's tensors, seen from the other end."""
    return [tensor.swapaxes(0, -1) for tensor in reversed(chain)]
