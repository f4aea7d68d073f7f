"""Seeded circuits and measurements, and their comparison between fluct.tensor and default.qubit."""

import numpy as np
import pennylane as qml
import reference as ref
from pennylane import measurements as kinds
from scipy import stats

LABELS = [[0, 1, 2, 3, 4], [0, 1, 2, 3, 4], [3, 1, 7, 0, -2], ["b", 7, "0'", "anc", 0]]
SHOTS = [None, None, 2000, 2000, (1500, 1, 700), (900, 900)]
CHANCE = 1e-9
"""A right device fails one statistical check with at most this probability."""


def pick(rng, options):
    return options[rng.integers(len(options))]


def some(rng, wires, most):
    """Between one and `most` of the wires, in a random order."""
    return [wires[index] for index in rng.permutation(len(wires))[: rng.integers(1, most + 1)]]


def unitary(rng, wires):
    return stats.unitary_group.rvs(2 ** len(wires), random_state=rng)


def word(rng, wires):
    return qml.prod(*(pick(rng, [qml.X, qml.Y, qml.Z, qml.Z, qml.I])(wire) for wire in some(rng, wires, 3)))


def pauli_sum(rng, wires):
    terms = [*(word(rng, wires) for _ in range(rng.integers(1, 5))), qml.I(wires[0])]
    factors = [pick(rng, [1.0, -1.0, rng.normal(), rng.normal()]) for _ in terms]
    return pick(rng, [qml.dot, qml.Hamiltonian])(factors, terms)


def gate(rng, wires):
    few, angle = some(rng, wires, 4), rng.uniform(-3, 3)
    options = [
        lambda: pick(rng, [qml.X, qml.Y, qml.Hadamard, qml.S, qml.T, qml.I])(few[0]),
        lambda: qml.Rot(*rng.uniform(-3, 3, 3), few[0]),
        lambda: qml.Identity(few),
        lambda: qml.GlobalPhase(angle),
        lambda: qml.QubitUnitary(unitary(rng, few), few),
        lambda: qml.PauliRot(angle, "".join(rng.choice(list("XYZ"), len(few))), few),
        lambda: qml.adjoint(qml.QFT(few)),
        lambda: qml.MottonenStatePreparation(unitary(rng, few)[0], few),
        lambda: qml.evolve(word(rng, few), angle),
    ]
    if len(few) > 1:
        values = rng.integers(2, size=len(few) - 1).tolist()
        options += [
            lambda: pick(rng, [qml.CNOT, qml.SWAP, qml.CY])(few[:2]),
            lambda: pick(rng, [qml.IsingXY, qml.CRX, qml.SingleExcitation])(angle, few[:2]),
            lambda: qml.MultiControlledX(few, control_values=values),
            lambda: qml.ctrl(qml.RY(angle, few[0]), few[1:], values),
            lambda: qml.ctrl(qml.QubitUnitary(unitary(rng, few[:1]), few[0]), few[1:], values),
            lambda: qml.pow(qml.IsingYY(angle, few[:2]), 3),
        ]
    return pick(rng, options)()


def observable(rng, wires, depth=2):
    few = some(rng, wires, 2)
    options = [
        lambda: word(rng, wires),
        lambda: pauli_sum(rng, wires),
        lambda: qml.Identity(few),
        lambda: qml.Hadamard(few[0]),
        lambda: qml.Hermitian(ref.random_hermitian(rng, 2 ** len(few)), few),
        lambda: qml.Projector(rng.integers(2, size=len(few)), few),
        lambda: qml.Projector(unitary(rng, few)[0], few),
    ]
    if depth:
        options += [
            lambda: rng.normal() * observable(rng, wires, depth - 1),
            lambda: observable(rng, wires, depth - 1) + observable(rng, wires, depth - 1),
            lambda: observable(rng, wires, depth - 1) + rng.normal() * qml.I(few[0]),
        ]
    if depth and (rest := [wire for wire in wires if wire not in few]):
        options += [lambda: observable(rng, few, depth - 1) @ observable(rng, rest, depth - 1)] * 2
    return pick(rng, options)()


def measurement(rng, wires, shots):
    few, every = some(rng, wires, 4), bool(rng.integers(2))
    options = [
        lambda: qml.expval(observable(rng, wires)),
        lambda: qml.var(observable(rng, wires)),
        lambda: qml.probs(pick(rng, [None, few])),
        lambda: qml.probs(op=pick(rng, [word(rng, wires), qml.Hadamard(few[0])])),
    ]
    if shots:
        options += [
            lambda: qml.sample(observable(rng, wires)),
            lambda: qml.counts(observable(rng, wires), all_outcomes=every),
            lambda: qml.sample(wires=pick(rng, [None, few])),
            lambda: qml.counts(wires=pick(rng, [None, few]), all_outcomes=every),
        ]
    else:
        base = pick(rng, [None, 2])
        options += [
            qml.state,
            lambda: qml.density_matrix(few),
            lambda: qml.purity(few),
            lambda: qml.vn_entropy(few, log_base=base),
        ]
        if len(few) > 1:
            options.append(lambda: qml.mutual_info(few[:1], few[1:], log_base=base))
    return pick(rng, options)()


def random_case(seed):
    """A tape, and the device's wires or `None`."""
    rng = np.random.default_rng(seed)
    wires = pick(rng, LABELS)[: rng.integers(1, 6)]
    active = wires[: rng.integers(max(1, len(wires) - 1), len(wires) + 1)]
    gates = [gate(rng, active) for _ in range(rng.integers(7))]
    angle = pick(rng, [0.4, 0.4, 0.4, rng.uniform(-3, 3, 1), rng.uniform(-3, 3, 3)])
    gates.insert(rng.integers(len(gates) + 1), qml.RY(angle, pick(rng, active)))
    if rng.random() < 0.2:
        few = some(rng, active, 4)
        starts = [
            qml.StatePrep(unitary(rng, few)[0], few),
            qml.BasisState(rng.integers(2, size=len(few)), few),
        ]
        gates.insert(0, pick(rng, starts))
    shots = pick(rng, SHOTS)
    wanted = [measurement(rng, wires, shots) for _ in range(rng.integers(1, 4))]
    shuffled = [[*wires, "idle"][index] for index in rng.permutation(len(wires) + 1)]
    device_wires = pick(rng, [None, None, wires, shuffled])
    return qml.tape.QuantumScript(gates, wanted, shots=shots), device_wires


def run(name, tape, wires, seed=0):
    return qml.execute([tape], qml.device(name, wires=wires, seed=seed), diff_method=None)[0]


def form(result):
    """The nesting, shapes and kinds of number of a result."""
    if isinstance(result, tuple | list):
        return type(result), [form(part) for part in result]
    if isinstance(result, dict):
        return dict
    return np.shape(result), np.asarray(result).dtype.kind


def check_frequencies(counts, probabilities):
    """Each count lies within the range of its binomial distribution."""
    counts, probabilities = np.round(counts), np.clip(probabilities, 0, 1)
    assert counts.shape == probabilities.shape
    below = stats.binom.cdf(counts, counts.sum(), np.maximum(probabilities - 1e-9, 0))
    above = stats.binom.sf(counts - 1, counts.sum(), np.minimum(probabilities + 1e-9, 1))
    assert min(below.min(), above.min()) > CHANCE, (counts, probabilities)


def check_bits(wanted, found, probabilities, shots):
    """A result of `probs`, `sample` or `counts` on wires, against the probabilities of its outcomes."""
    width = len(probabilities).bit_length() - 1
    if isinstance(wanted, kinds.ProbabilityMP):
        counts = found * shots
    elif isinstance(wanted, kinds.SampleMP):
        counts = np.bincount(found @ 2 ** np.arange(width)[::-1], minlength=2**width)
    else:
        assert len(found) == 2**width if wanted.all_outcomes else all(found.values())
        counts = np.array([found.get(f"{index:0{width}b}", 0) for index in range(2**width)])
    assert abs(counts.sum() - shots) < 1e-9
    check_frequencies(counts, probabilities)


def check_eigenvalues(wanted, found, density_matrix, shots):
    """Against the Born rule. Hoeffding's inequality bounds the error of a mean of bounded values."""
    levels, vectors = np.linalg.eigh(qml.matrix(wanted.obs, wire_order=wanted.wires))
    weights = np.einsum("ik,ij,jk->k", vectors.conj(), density_matrix, vectors).real
    mean, margin = weights @ levels, np.sqrt(2 * np.log(2 / CHANCE) / shots)
    if isinstance(wanted, kinds.ExpectationMP):
        assert abs(found - mean) <= margin * term_norms(wanted.obs) + 1e-7
    elif isinstance(wanted, kinds.VarianceMP):
        allowed = np.ptp(levels) ** 2 * (margin / 2 + margin**2 / 4)
        assert abs(found - weights @ (levels - mean) ** 2) <= allowed + 1e-7
    else:
        distinct = levels[np.diff(levels, prepend=-np.inf) > 1e-9]
        if isinstance(wanted, kinds.CountsMP):
            assert len(found) == len(distinct) if wanted.all_outcomes else all(found.values())
            found = np.repeat(list(found), list(found.values()))
        counts = np.sum(np.abs(found - distinct[:, None]) < 1e-9, axis=1)
        assert counts.sum() == shots
        check_frequencies(counts, (np.abs(levels - distinct[:, None]) < 1e-9) @ weights)


def term_norms(operator):
    """The sum of the norms of the terms, which may each have shots of their own."""
    if isinstance(operator, qml.ops.Sum):
        return sum(map(term_norms, operator.operands))
    if isinstance(operator, qml.ops.Prod):
        return np.prod([term_norms(operand) for operand in operator.operands])
    if isinstance(operator, qml.ops.SProd):
        return abs(operator.scalar) * term_norms(operator.base)
    return np.abs(operator.eigvals()).max()


def by_measurement(result, tape):
    return result if len(tape.measurements) > 1 else (result,)


def has_regular_form(tape):
    """False where default.qubit's own shapes are at odds with each other.

    It can lose the axis of a batch of one, and of a constant. With shots and other measurements beside it,
    `probs(op=…)` loses the wires of identity factors, and sampling a constant sum raises.
    """
    for one in tape.measurements:
        if one.obs is None:
            continue
        matrix = qml.matrix(one.obs)
        if (tape.batch_size or tape.shots) and np.allclose(matrix, matrix[0, 0] * np.eye(len(matrix))):
            return False
        if tape.shots and isinstance(one, kinds.ProbabilityMP) and one.obs.simplify().wires != one.wires:
            return False
    return tape.batch_size != 1


def compare(seed):
    """fluct.tensor gives results of default.qubit's form, with its values or from its distribution."""
    tape, wires = random_case(seed)
    found = run("fluct.tensor", tape, wires, seed)
    if not tape.shots:
        expected = run("default.qubit", tape, wires)
        for ours, theirs in zip(by_measurement(found, tape), by_measurement(expected, tape), strict=True):
            assert np.shape(ours) == np.shape(theirs) or not has_regular_form(tape)
            assert np.allclose(ours, theirs, rtol=0, atol=2e-6)
        return
    if has_regular_form(tape):
        # default.qubit changes the measurements that it samples, so it has a tape of its own.
        expected = run("default.qubit", random_case(seed)[0], wires, seed)
        assert form(found) == form(expected), (form(found), form(expected))
    reads_bits = [one.obs is None or isinstance(one, kinds.ProbabilityMP) for one in tape.measurements]
    exact = [
        kinds.ProbabilityMP(one.obs, (one.obs is None and one.wires) or None)
        if is_bits
        else qml.density_matrix(one.wires)
        for one, is_bits in zip(tape.measurements, reads_bits, strict=True)
    ]
    truths = by_measurement(run("default.qubit", tape.copy(measurements=exact, shots=None), wires), tape)
    for shots, result in zip(tape.shots, found if tape.shots.has_partitioned_shots else [found], strict=True):
        rows = zip(tape.measurements, reads_bits, by_measurement(result, tape), truths, strict=True)
        for wanted, is_bits, ours, truth in rows:
            check = check_bits if is_bits else check_eigenvalues
            for value, right in zip(ours, truth, strict=True) if tape.batch_size else [(ours, truth)]:
                check(wanted, value, right, shots)
