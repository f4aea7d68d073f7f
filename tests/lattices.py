"""Graphs, models on them, and references for the moments that share nothing with the package."""

import itertools

import numpy as np
import pennylane as qml
import reference as ref
from scipy.special import logsumexp


def box(*sides, diagonals=False):
    number = {point: index for index, point in enumerate(itertools.product(*map(range, sides)))}
    steps = [*np.eye(len(sides), dtype=int), *([np.ones(2, int)] if diagonals else [])]
    pairs = ((point, tuple(point + step)) for point in number for step in steps)
    return [(number[point], number[other]) for point, other in pairs if other in number]


def ring(sites):
    return [(site, (site + 1) % sites) for site in range(sites)]


def model(bonds, field=0.0, labels=None, **couplings):
    """field·ΣZ, and each letter's coupling on every bond."""
    labels = labels or range(np.max(bonds) + 1)
    terms = [field * qml.Z(label) for label in labels if field]
    for letter, value in couplings.items():
        pauli = getattr(qml, letter)
        terms += [value * pauli(labels[i]) @ pauli(labels[j]) for i, j in bonds]
    return qml.sum(*terms)


def ising(bonds, labels=None):
    return model(bonds, 1.0, labels, X=-0.5)


def disordered(rng, bonds, labels, scale=0.3):
    """Complex couplings and fields, with an identity offset."""

    def word(*sites):
        return qml.prod(*(getattr(qml, rng.choice(list("XYZ")))(labels[site]) for site in sites))

    words = [word(*bond) for bond in bonds for _ in range(2)] + [word(site) for site in range(len(labels))]
    return qml.dot(scale * rng.normal(size=len(words)), words) + 1.5 * qml.I(labels[0])


def gates(rng, bonds, labels, scale=0.15):
    words = ("".join(rng.choice(list("XYZ"), 2)) for _ in bonds)
    turns = [
        qml.PauliRot(scale * rng.normal(), w, [labels[i], labels[j]])
        for w, (i, j) in zip(words, bonds, strict=True)
    ]
    return qml.prod(*turns, qml.RY(0.3, labels[0]))


def matrix(hamiltonian, wires):
    return hamiltonian.pauli_rep.to_mat(wire_order=list(wires), format="csr").toarray()


def log_moments(problem, orders, unitary=None):
    """ln m at each order, and ΔA."""
    (e0, v0), (e1, v1) = (np.linalg.eigh(matrix(h, problem.wires)) for h in (problem.h0, problem.h1))
    if unitary is not None:
        # Gate by gate, since the matrix of a `qml.prod` on interleaved wires has them out of order.
        factors = unitary.decomposition() if isinstance(unitary, qml.ops.Prod) else [unitary]
        v0 = ref.dense(qml.tape.QuantumScript(factors), problem.wires) @ v0
    weights, beta = np.abs(v1.conj().T @ v0) ** 2, problem.beta
    z0, z1 = logsumexp(-beta * e0), logsumexp(-beta * e1)
    exponents = (np.add.outer(a * (-beta * e1 - z1), (1 - a) * (-beta * e0 - z0)) for a in orders)
    return np.array([logsumexp(exponent, b=weights) for exponent in exponents]), (z0 - z1) / beta


def distance(plan, result):
    """That of a run's two registers from the thermofield double."""
    exact = ref.thermofield(matrix(plan.problem.h1, plan.system_wires), plan.problem.beta)
    return np.linalg.norm(result.state - np.vdot(exact, result.state) * exact)
