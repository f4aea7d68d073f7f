"""Random problems with a sector, and their exact states from a projector that is built bit by bit."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg

import pl_fluct as plf

LABELS = ["b", 7, "0'", "anc0", -2, "z", 3, "q"]
KINDS = ("particles", "spins", "charges", "parity", "qudits", "qudits with a charge")


class Case(NamedTuple):
    """`inside` tells the states of the sector, and `matrix` is H1 on all of them."""

    h1: Any
    wires: list
    sector: Any
    inside: np.ndarray
    matrix: np.ndarray

    def problem(self, beta, h0=None):
        return plf.ThermalProblem(h0, self.h1, beta, self.wires, sector=self.sector)

    def root(self, beta):
        """Π·e^{−βH1/2}, with norm 1."""
        return thermofield(self.matrix, self.inside, beta)

    def gibbs(self, beta):
        return self.root(beta) @ self.root(beta)


def thermofield(matrix, inside, beta):
    block = matrix[np.ix_(inside, inside)]
    root = np.zeros(matrix.shape, complex)
    root[np.ix_(inside, inside)] = scipy.linalg.expm(
        -beta * (block - block.trace() / len(block) * np.eye(len(block))) / 2
    )
    return root / np.linalg.norm(root)


def bits(sites):
    return np.array(list(itertools.product((0, 1), repeat=sites)))


def _block_diagonal(rng, labels, is_complex):
    """A random Hermitian matrix that joins only states of equal labels."""
    shape = (len(labels),) * 2
    matrix = rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)
    return 0.2 * (matrix + matrix.conj().T) * (labels[:, None] == labels).all(axis=-1)


def _case(h1, wires, sector, inside):
    return Case(h1, wires, sector, inside, h1.pauli_rep.to_mat(wire_order=wires))


def _of_qudits(rng, sites, has_charge, is_complex):
    dimensions = {3: [3, 2], 4: [3, 3], 5: [2, 3, 3], 6: [3, 3, 3], 7: [3, 5, 3], 8: [3, 3, 4, 3]}[sites]
    qudits, terms = plf.Qudits(dimensions), [3.5 * qml.I(0)]
    for site, pair in enumerate(itertools.pairwise(dimensions)):
        charges = np.add.outer(*map(np.arange, pair)).reshape(-1, 1) * has_charge
        terms.append(qudits.operator(_block_diagonal(rng, charges, is_complex), [site, site + 1]))
    widths = [(levels - 1).bit_length() for levels in dimensions]
    parts = np.split(bits(sites), np.cumsum(widths)[:-1], axis=1)
    levels = np.column_stack([part @ 2 ** np.arange(part.shape[1])[::-1] for part in parts])
    sector, inside = qudits.sector, (levels < dimensions).all(axis=1)
    if has_charge:
        number = sum(qudits.operator(np.diag(np.arange(own)), site) for site, own in enumerate(dimensions))
        sector, inside = sector & plf.Sector.of(number, 2), inside & (levels.sum(axis=1) == 2)
    return _case(qml.sum(*terms), list(range(sites)), sector, inside)


def random_case(seed, kind, sites=4, is_complex=True):
    """With an offset; and unless it is of qudits, with odd labels and terms on up to three wires."""
    rng = np.random.default_rng(seed)
    if kind.startswith("qudits"):
        return _of_qudits(rng, sites, kind != "qudits", is_complex)
    wires, weights = LABELS[:sites], np.ones((sites, 1), int)
    if kind == "spins":
        weights = np.resize(np.eye(2, dtype=int), (sites, 2))
    if kind == "charges":  # One site is free.
        weights = np.resize([1, 0, 1, 2, -1], (sites, 1))
    modulus = 2 if kind == "parity" else 100
    everywhere = bits(sites) @ weights % modulus
    sizes = [(everywhere == own).all(axis=1).sum() for own in everywhere]
    charge = everywhere[rng.choice(np.flatnonzero(np.array(sizes) > 1))]
    if kind == "particles":
        sector = plf.Sector.particles(int(charge[0]))
    elif kind == "spins":
        sector = plf.Sector.particles(up=int(charge[0]), down=int(charge[1]))
    elif kind == "parity":
        sector = plf.Sector.of(qml.prod(*(qml.Z([wire]) for wire in wires)), (-1) ** int(charge[0]))
    else:
        number = qml.dot(0.3 * weights[:, 0], [(qml.I([wire]) - qml.Z([wire])) / 2 for wire in wires])
        sector = plf.Sector.of(number, 0.3 * ((charge[0] + 50) % 100 - 50))
    terms = [-2.5 * qml.I(wires[:1])]
    for places in [*itertools.pairwise(range(sites)), rng.choice(sites, 3, replace=False), (0, 2)]:
        matrix = _block_diagonal(rng, bits(len(places)) @ weights[list(places)] % modulus, is_complex)
        terms.append(qml.pauli_decompose(matrix, wire_order=[wires[place] for place in places]))
    return _case(qml.sum(*terms), wires, sector, (everywhere == charge).all(axis=1))
