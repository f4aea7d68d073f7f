"""Hamiltonians with a first-order transition, each with an exact ln Z that owes nothing to the package."""

import itertools
import math

import numpy as np
import pennylane as qml
from scipy.special import logsumexp

X, Y, Z = qml.X, qml.Y, qml.Z


def _log_cosh(x):
    """ln 2cosh x."""
    return np.logaddexp(x, -x)


class Star:
    """h·Z0 − ½Σ(1 + Z0)·Z_j. With Z0 = −1 the leaves are free, and with Z0 = +1 they freeze."""

    def __init__(self, leaves, field):
        self.leaves, self.field = leaves, field
        words = [word for j in range(1, leaves + 1) for word in (Z(j), Z(0) @ Z(j))]
        self.h1 = qml.dot([field, *[-0.5] * len(words)], [Z(0), *words])

    def _log_phases(self, beta):
        return np.array([-1, 1]) * beta * self.field + self.leaves * _log_cosh(np.array([beta, 0]))

    def log_partition(self, beta):
        return logsumexp(self._log_phases(beta))

    def hub(self, beta):
        """⟨Z0⟩."""
        up, down = self._log_phases(beta)
        return math.tanh((up - down) / 2)


class GatedChain:
    """A stiff ferromagnetic chain, each spin of which switches on the terms of its own cell when it is up.

    Nothing has long range, and no site is special. The chain's spins are conserved, so Z is a product of 2×2
    transfer matrices, however quantum the cells are.

    Args:
        cell: (coefficient, letters) for each term on the sites of one cell.
    """

    def __init__(self, cells, cell, field, stiffness):
        self.cells, self.field, self.stiffness = cells, field, stiffness
        size = len(cell[0][1])
        gates = [(size + 1) * index for index in range(cells)]
        terms = [field * Z(gate) for gate in gates]
        terms += [-stiffness * Z(a) @ Z(b) for a, b in itertools.pairwise(gates)]
        for gate, (value, letters) in itertools.product(gates, cell):
            word = qml.pauli.string_to_pauli_word(letters, {gate + 1 + j: j for j in range(size)})
            terms += [value / 2 * word, value / 2 * Z(gate) @ word]
        self.h1 = qml.sum(*terms)
        paulis = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
        matrix = 0
        for value, letters in cell:
            factor = np.ones((1, 1))
            for letter in letters:
                factor = np.kron(factor, paulis[letter])
            matrix = matrix + value * factor
        self._levels = np.linalg.eigvalsh(matrix)

    def log_partition(self, beta):
        spins = np.array([1, -1])
        on_site = np.array([logsumexp(-beta * self._levels), math.log(len(self._levels))])
        on_site -= beta * self.field * spins
        partial = on_site
        for _ in range(self.cells - 1):
            partial = on_site + logsumexp(partial + beta * self.stiffness * np.outer(spins, spins), axis=1)
        return logsumexp(partial)


def tilted_chain(cells, field):
    """Its cells are spins in a field with all three components."""
    return GatedChain(cells, [(0.48, "X"), (0.6, "Y"), (0.64, "Z")], field, stiffness=cells / 5)


def singlet_chain(cells, field):
    """Its cells are pairs that form singlets, two thirds of whose energy no mean field sees."""
    return GatedChain(cells, [(0.6, "XX"), (0.6, "YY"), (0.6, "ZZ")], field, stiffness=cells / 3)


class ThreeSpin:
    """−(6/n²)·Σ_{i<j<k} Z_i·Z_j·Z_k − Γ·ΣX_j, solved in each sector of the total spin."""

    def __init__(self, sites, transverse):
        self.sites, self.transverse = sites, transverse
        triples = [Z(i) @ Z(j) @ Z(k) for i, j, k in itertools.combinations(range(sites), 3)]
        coefficients = [-6 / sites**2] * len(triples) + [-transverse] * sites
        self.h1 = qml.dot(coefficients, [*triples, *map(X, range(sites))])

    def log_partition(self, beta):
        n, parts = self.sites, []
        for flipped in range(n // 2 + 1):
            spin = n / 2 - flipped
            m = np.arange(-spin, spin + 1)
            hops = -self.transverse * np.sqrt(spin * (spin + 1) - m[:-1] * m[1:])
            diagonal = -((2 * m) ** 3 - (3 * n - 2) * 2 * m) / n**2
            levels = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(hops, 1) + np.diag(hops, -1))
            copies = math.comb(n, flipped) - (math.comb(n, flipped - 1) if flipped else 0)
            parts.append(math.log(copies) + logsumexp(-beta * levels))
        return logsumexp(parts)
