import itertools

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import torch

import pl_fluct as plf

EPSILONS = [0.3, 0.005, 1e-6]


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize("sites", [2, 3, 4, 5, 6])
def test_ising_chain(sites, epsilon):
    h0, h1, beta = ref.chain(sites)
    ref.check_plan(plf.plan(plf.ThermalProblem(h0, h1, beta), epsilon), h1)


@pytest.mark.parametrize("sites", [2, 4])
def test_on_default_qubit(sites):
    h0, h1, beta = ref.chain(sites)
    ref.check_plan(plf.plan(plf.ThermalProblem(h0, h1, beta), 0.005), h1, "default.qubit")


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize("seed", range(4))
def test_random_complex_problem_with_random_unitary(seed, epsilon):
    rng = np.random.default_rng(seed)
    wires = ref.ODD_WIRES[: 2 + seed % 2]
    h0, h1 = ref.random_hamiltonian(rng, wires, 1 + seed // 2), ref.random_hamiltonian(rng, wires[::-1])
    problem = plf.ThermalProblem(h0, h1, rng.uniform(0.3, 1.5))
    ref.check_plan(plf.plan(problem, epsilon, unitary=ref.random_unitary(rng, 2 ** len(wires))), h1)


def _edge_cases():
    h0, h1, _ = ref.chain(3)
    heisenberg = qml.spin.heisenberg("chain", [3], coupling=[0.3, 0.3, 0.3])
    fermions = qml.fermi.from_string("0+ 1-")
    hopping = qml.jordan_wigner(0.4j * fermions - 0.4j * fermions.adjoint() + qml.fermi.from_string("0+ 0-"))
    return {
        "beta=0": (h0, h1, 0.0),
        "tiny beta": (h0, h1, 1e-5),
        "V=0": (h1, h1, 1.0),
        "one site": (qml.Z("q"), 0.3 * qml.Y("q") + qml.X("q"), 1.0),
        "degenerate": (0 * qml.Z(0), heisenberg, 1.0),
        "degenerate start": (heisenberg, heisenberg + 0.3 * qml.X(0) @ qml.Y(1), 1.0),
        "offset in h0": (h0 + 1000 * qml.I(0), h1, 1.0),
        "offset in h1": (h0, h1 + 1000 * qml.I(0), 1.0),
        "scaled up": (1e3 * h0, 1e3 * h1, 1e-3),
        "scaled down": (1e-3 * h0, 1e-3 * h1, 1e3),
        "different wires": (qml.Z("a"), qml.X("b") + 0.5 * qml.Y("b") @ qml.Z("c"), 1.0),
        "hermitian": (
            None,
            qml.Hermitian(ref.random_hermitian(np.random.default_rng(0), 4), ["y", "x"]),
            1.0,
        ),
        "linear combination": (None, qml.Hamiltonian([0.5, -0.3], [qml.Z(0), qml.X(0) @ qml.Y(1)]), 1.0),
        "fermions": (None, hopping, 1.0),
        "commuting": (h0, h0 + 0.4 * qml.Z(0) @ qml.Z(1) + 2 * qml.I(0), 1.0),
        "identity": (qml.Z(0), 2.5 * qml.I(0), 1.0),
    }


@pytest.mark.parametrize("epsilon", EPSILONS)
@pytest.mark.parametrize("case", _edge_cases())
def test_edge_cases(case, epsilon):
    h0, h1, beta = _edge_cases()[case]
    ref.check_plan(plf.plan(plf.ThermalProblem(h0, h1, beta), epsilon), h1)


@pytest.mark.parametrize("series", ["window", "paper"])
@pytest.mark.parametrize("evolution", ["exact", "trotter"])
@pytest.mark.parametrize("case", _edge_cases())
def test_edge_cases_without_a_spectrum(case, evolution, series):
    h0, h1, beta = _edge_cases()[case]
    options = {"series": series, "cutoff": "best", "amplification": "fixed-point", "evolution": evolution}
    ref.check_plan(plf.plan(plf.ThermalProblem(h0, h1, beta / 2), 0.01, **options), h1, "fluct.qubit")


@pytest.mark.parametrize("epsilon", EPSILONS)
def test_hydrogen(epsilon):
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
    h1 = qml.qchem.molecular_hamiltonian(molecule)[0]
    ref.check_plan(plf.plan(plf.ThermalProblem(None, h1, 2.0), epsilon), h1)


def _function():
    qml.Hadamard("b")
    qml.CRX(0.4, ["b", 7])
    qml.Toffoli([7, "0'", "b"])
    qml.S("0'")


def _function_of_wires(wires):
    qml.StronglyEntanglingLayers(np.linspace(0, 0.6, 9).reshape(1, 3, 3), wires)


UNITARIES = {
    "function": lambda: _function,
    "function of wires": lambda: _function_of_wires,
    "product": lambda: qml.RX(0.2, 7) @ qml.IsingXY(0.5, ["b", "0'"]) @ qml.T("b"),
    "non-commuting evolve": lambda: qml.evolve(qml.X("b") @ qml.Y(7) + qml.Z("b") + qml.Y("0'"), 0.3),
    "trotter product": lambda: qml.TrotterProduct(0.5 * qml.X("b") @ qml.Y(7) + qml.Z(7), 0.3, n=2, order=2),
    "single precision": lambda: qml.IsingXY(torch.tensor(0.3, requires_grad=True), ["b", 7]),
    "adjoint": lambda: qml.adjoint(qml.QFT(["b", 7, "0'"])),
    "global phase": lambda: qml.GlobalPhase(0.4),
    "nested list": lambda: np.roll(np.eye(8), 1, axis=0).tolist(),
}


@pytest.mark.parametrize("evolution", ["exact", "trotter"])
@pytest.mark.parametrize("kind", UNITARIES)
def test_any_form_of_unitary(kind, evolution):
    rng = np.random.default_rng(5)
    h1 = ref.random_hamiltonian(rng, ref.ODD_WIRES[:3], scale=0.2)
    plan = plf.plan(plf.ThermalProblem(None, h1, 0.5), 0.02, unitary=UNITARIES[kind](), evolution=evolution)
    ref.check_plan(plan, h1)


PAIRINGS = [
    pairing
    for pairing in itertools.product(
        ["fitted", "window", "paper", "hubbard-stratonovich"],
        ["gqsp", "qsp", "lcu"],
        ["exact", "trotter", "qubitization"],
    )
    if pairing[0] != "hubbard-stratonovich" or pairing[2] == "exact"
]


@pytest.mark.parametrize(("series", "block", "evolution"), PAIRINGS)
def test_every_pairing_as_gates_on_lightning(series, block, evolution):
    h0 = 0.3 * qml.Y("a") + 0.1 * qml.Z(3)
    h1 = 0.3 * qml.Y("a") + 0.25 * qml.X("a") @ qml.Y(3) + 0.9 * qml.I(3)
    # The paper's series needs hundreds of rounds, which as gates would take minutes.
    amplification = "none" if series == "paper" and evolution != "exact" else "exact"
    options = {"series": series, "block": block, "evolution": evolution, "amplification": amplification}
    plan = plf.plan(plf.ThermalProblem(h0, h1, 0.8), 0.02, unitary=qml.RX(0.2, 3), **options)
    state = ref.check_plan(plan, h1)
    assert np.allclose(plf.run(plan).state, state, atol=1e-8)


@pytest.mark.parametrize("amplification", ["fixed-point", "none"])
@pytest.mark.parametrize("options", [{}, {"series": "window", "cutoff": "best"}])
@pytest.mark.parametrize("evolution", ["exact", "trotter", "qubitization"])
def test_other_amplifications(amplification, options, evolution):
    h1 = 0.4 * qml.Z(0) + 0.3 * qml.Y(0) + 0.2 * qml.I(0)
    problem = plf.ThermalProblem(0.5 * qml.Z(0), h1, 0.7)
    plan = plf.plan(problem, 0.01, amplification=amplification, evolution=evolution, **options)
    ref.check_plan(plan, h1)
    if amplification == "fixed-point":
        assert 1 - plan.success_probability + plan.error_bound <= 0.01


def test_the_design_example_keeps_the_users_wires():
    h0 = qml.Z("left") + qml.Z("right")
    h1 = h0 - 0.5 * qml.X("left") @ qml.Y("right")
    plan = plf.plan(plf.ThermalProblem(h0, h1, beta=1.0), epsilon=1e-5)

    @qml.qnode(qml.device("lightning.qubit", wires=plan.wires))
    def energy():
        plf.ThermalStatePrep(plan)
        return qml.expval(h1)

    matrix = ref.dense(h1, ["left", "right"])
    assert energy() == pytest.approx(np.trace(matrix @ ref.gibbs(matrix, 1.0)).real, abs=1e-4)


@pytest.mark.parametrize("block", ["gqsp", "qsp", "lcu"])
def test_steered_queries_are_those_in_the_circuit(block):
    plan = plf.plan(ref.chain_problem(2), 0.005, block=block, evolution="trotter")
    assert plan.evolution_settings["steering"]
    blocks = [
        op for op in plf.ThermalStatePrep(plan).decomposition() if op.name in ("QSPBlock", "FourierLCU")
    ]
    # In a block, only a query reaches the copy: it flips the turn of each spin, and flips it back.
    flips = [
        g
        for op in blocks
        for g in op.decomposition()
        if g.name == "CNOT" and g.wires[1] == plan.copy_wires[0]
    ]
    assert len(flips) == 2 * plan.queries


@pytest.mark.parametrize("block", ["gqsp", "qsp", "lcu"])
@pytest.mark.parametrize("evolution", ["exact", "qubitization"])
def test_queries_are_those_in_the_circuit(block, evolution):
    plan = plf.plan(ref.chain_problem(2), 0.005, block=block, evolution=evolution)

    def is_query(op):
        return isinstance(getattr(op, "base", None), plf.WorkEvolution)

    leaves = ref.expand(plf.ThermalStatePrep(plan), lambda op: is_query(op) or op.has_matrix)
    time = sum(abs(op.base.hyperparameters["evolution"].time) for op in leaves if is_query(op))
    assert time / plan.step == pytest.approx(plan.queries, rel=1e-12)
    assert time == pytest.approx(plan.evolution_time)


def test_a_plan_keeps_the_unitary_it_was_given():
    h0, h1, beta = ref.chain(2)
    matrix = plf.optimal_unitary(plf.ThermalProblem(h0, h1, beta), 0.005)
    plan = plf.plan(plf.ThermalProblem(h0, h1, beta), 0.005, unitary=matrix)
    matrix[:] = np.eye(4)
    ref.check_plan(plan, h1)


def test_a_caching_qnode_tells_plans_apart():
    plans = [plf.plan(ref.chain_problem(2, beta), 0.01) for beta in (0.5, 1.0)]

    @qml.qnode(qml.device("fluct.qubit"), cache={})
    def magnetisation(plan):
        plf.ThermalStatePrep(plan)
        return qml.expval(qml.Z(0))

    assert magnetisation(plans[0]) - magnetisation(plans[1]) > 0.2
