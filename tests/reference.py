"""An independent dense reference. Nothing here uses the package's own linear algebra."""

import itertools
from collections import Counter

import numpy as np
import pennylane as qml
from scipy.linalg import expm
from scipy.stats import unitary_group

import pl_fluct as plf

ODD_WIRES = ["b", 7, "0'", "anc0"]


def chain(sites, beta=1.0, zz=0.0):
    """(H0, H1, β) of the paper's Ising chain."""
    h0 = qml.sum(*(qml.Z(j) for j in range(sites)))
    bonds = [-0.5 * qml.X(j) @ qml.X(j + 1) for j in range(sites - 1)]
    bonds += [zz * qml.Z(j) @ qml.Z(j + 1) for j in range(sites - 1) if zz]
    return h0, qml.sum(h0, *bonds), beta


def chain_problem(sites, beta=1.0, zz=0.0):
    return plf.ThermalProblem(*chain(sites, beta, zz))


def random_hamiltonian(rng, wires, locality=2, scale=0.4):
    """A complex Pauli sum with an identity offset."""
    gates = (qml.X, qml.Y, qml.Z)
    terms = [rng.normal() * qml.I(wires[0])]
    terms += [scale * rng.normal() * gate([wire]) for wire in wires for gate in gates]
    for a, b in itertools.pairwise(wires if locality > 1 else []):
        pairs = [(qml.X, qml.Y), *((gates[i], gates[j]) for i, j in rng.integers(3, size=(2, 2)))]
        terms += [scale * rng.normal() * first([a]) @ second([b]) for first, second in pairs]
    return qml.sum(*terms)


def random_long_range(rng, wires, count=3, scale=0.25):
    """Complex terms on two or three wires anywhere."""
    terms = []
    for _ in range(count):
        chosen = rng.choice(len(wires), rng.integers(2, 4), replace=False)
        word = "".join(rng.choice(list("XYZ"), len(chosen)))
        terms.append(
            scale
            * rng.normal()
            * qml.prod(*(getattr(qml, c)([wires[j]]) for c, j in zip(word, chosen, strict=True)))
        )
    return qml.sum(*terms)


def random_hermitian(rng, dimension):
    matrix = rng.normal(size=(dimension, dimension)) + 1j * rng.normal(size=(dimension, dimension))
    return (matrix + matrix.conj().T) / (2 * np.sqrt(dimension))


def random_unitary(rng, dimension):
    return unitary_group.rvs(dimension, random_state=rng)


def dense(operator, wires):
    return np.asarray(qml.matrix(operator, wire_order=list(wires)), complex)


def thermofield(matrix, beta):
    """e^{−βH/2}/√Z as an N×N matrix."""
    shifted = matrix - np.linalg.eigvalsh(matrix)[0] * np.eye(len(matrix))
    root = expm(-beta * shifted / 2)
    return root / np.linalg.norm(root)


def gibbs(matrix, beta):
    root = thermofield(matrix, beta)
    return root @ root.conj().T


def work_operator(h0, h1):
    identity = np.eye(len(h0))
    return np.kron(h1, identity) - np.kron(identity, h0.conj())


def trace_distance(a, b):
    return np.abs(np.linalg.eigvalsh(a - b)).sum() / 2


def transitions(h0, h1, beta, unitary=None):
    """w, P and q for every pair of levels."""
    (e0, v0), (e1, v1) = np.linalg.eigh(h0), np.linalg.eigh(h1)
    overlap = np.abs(v1.conj().T @ (v0 if unitary is None else unitary @ v0)) ** 2
    p0, p1 = np.exp(-beta * (e0 - e0[0])), np.exp(-beta * (e1 - e1[0]))
    return (
        (e1[:, None] - e0).ravel(),
        (overlap * p0 / p0.sum()).ravel(),
        (overlap * p1[:, None] / p1.sum()).ravel(),
    )


def largest_cutoff(h0, h1, beta, epsilon, unitary=None):
    work, _, reverse = transitions(h0, h1, beta, unitary)
    order = np.argsort(work)
    return work[order][np.argmax(np.cumsum(reverse[order]) > (epsilon / 6) ** 2)]


def final_state(operations, wires, device="lightning.qubit"):
    tape = qml.tape.QuantumScript(operations, [qml.state()])
    return qml.execute([tape], qml.device(device, wires=wires))[0]


def success_branch(plan, device="lightning.qubit"):
    """The circuit's unnormalised N×N state where all ancillas are 0."""
    wires = [*plan.ancilla_wires, *plan.system_wires, *plan.copy_wires]
    size = 2 ** len(plan.system_wires)
    return final_state([plf.ThermalStatePrep(plan)], wires, device)[: size**2].reshape(size, size)


def check_plan(plan, h1, device="lightning.qubit"):
    """Run the circuit, and check the certificate and the success probability against it."""
    state = success_branch(plan, device)
    probability = np.linalg.norm(state) ** 2
    state = state / np.sqrt(probability)
    exact = thermofield(dense(h1, plan.system_wires), plan.problem.beta)
    assert np.linalg.norm(state - np.vdot(exact, state) * exact) <= plan.error_bound <= plan.epsilon
    assert trace_distance(state @ state.conj().T, exact @ exact.conj().T) <= plan.error_bound
    if "the success probability is a lower bound" in plan.notes:
        assert probability >= plan.success_probability - 1e-9
    else:
        assert abs(probability - plan.success_probability) < 1e-8
        assert abs(np.angle(np.vdot(exact, state))) < 1e-6
    if plan.options["amplification"] == "exact":
        assert abs(probability - 1) < 1e-8
    return state


def expand(operation, stop):
    if stop(operation):
        yield operation
    else:
        for part in operation.decomposition():
            yield from expand(part, stop)


def gate_counts(operation):
    """Names of the gates once everything is on at most two wires, and none is a template."""

    def is_gate(op):
        return len(op.wires) <= 2 and not type(op).__module__.startswith("pl_fluct")

    return Counter(op.name for op in expand(operation, is_gate))
