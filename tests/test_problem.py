import importlib
import pickle
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import scipy.linalg
import scipy.sparse

import pl_fluct as plf


@pytest.mark.parametrize(("sites", "expected"), [(2, -0.072511097), (4, -0.219490973), (6, -0.366489663)])
def test_reference_free_energy(sites, expected):
    assert ref.chain_problem(sites).free_energy_difference == pytest.approx(expected, abs=1e-9)


def _operators():
    rng = np.random.default_rng(0)
    block = qml.Hermitian(ref.random_hermitian(rng, 4), ["b", 0])
    wide = qml.Hermitian(ref.random_hermitian(rng, 128), [6, 5, 4, 3, 2, 1, 0])
    hop = qml.fermi.from_string("0+ 2-")
    return {
        "sum": ref.random_hamiltonian(rng, ref.ODD_WIRES),
        "hermitian in a sum": 0.5 * block + qml.Y("c") @ qml.X(0),
        "wide hermitian": wide + qml.Y(3),
        "product with a projector": qml.Projector([1], [0]) @ qml.Y(1) + qml.Hadamard(1),
        "spin": qml.spin.transverse_ising("square", [2, 2], coupling=0.3, h=0.7),
        "hubbard": qml.spin.fermi_hubbard("chain", [2], hopping=0.5, coulomb=1.0),
        "bravyi-kitaev": qml.bravyi_kitaev(1j * hop - 1j * hop.adjoint(), 3),
        "square of a sum": (qml.X(0) + qml.Y(0) @ qml.Z(1)) @ (qml.X(0) + qml.Y(0) @ qml.Z(1)),
        "sparse": qml.SparseHamiltonian(scipy.sparse.csr_matrix(ref.random_hermitian(rng, 4)), ["q", "p"]),
        "tuple labels": qml.X([(0, 1)]) @ qml.Y([(1, 1)]) + qml.Z([(0, 1)]),
    }


@pytest.mark.parametrize("name", _operators())
def test_any_hermitian_operator(name):
    h1 = _operators()[name]
    problem = plf.ThermalProblem(None, h1, 0.7)
    matrix = ref.dense(h1, problem.wires)
    assert np.allclose(ref.dense(problem.h1, problem.wires), matrix)
    assert np.allclose(problem.thermal_state(), ref.gibbs(matrix, 0.7))
    traces = [np.trace(scipy.linalg.expm(-0.7 * ref.dense(h, problem.wires))).real for h in (problem.h0, h1)]
    assert problem.free_energy_difference == pytest.approx(-np.log(traces[1] / traces[0]) / 0.7, abs=1e-12)


def test_the_default_start_is_the_one_local_part():
    h1 = 2 * qml.I(0) + qml.Y(0) + 0.3 * qml.X(1) + qml.Z(0) @ qml.Z(1)
    expected = ref.dense(2 * qml.I(0) + qml.Y(0) + 0.3 * qml.X(1), [0, 1])
    for given in (h1, ref.dense(h1, [0, 1])):
        assert np.allclose(ref.dense(plf.ThermalProblem(None, given, 1.0).h0, [0, 1]), expected)


def test_wire_order():
    assert plf.ThermalProblem(qml.Z(3), qml.X(2) @ qml.X(0), 1.0).wires.tolist() == [0, 2, 3]
    assert plf.ThermalProblem(qml.Z("z"), qml.X("a"), 1.0).wires.tolist() == ["z", "a"]
    assert plf.ThermalProblem(qml.Z(1), np.eye(8), 1.0).wires.tolist() == [0, 1, 2]
    assert plf.ThermalProblem(qml.Z("z") + qml.Z("a"), np.eye(4), 1.0).wires.tolist() == ["z", "a"]
    ordered = plf.ThermalProblem(None, qml.Z(0), 1.0, wires=["idle", 0])
    assert np.allclose(ordered.thermal_state(), ref.gibbs(ref.dense(qml.Z(0), ["idle", 0]), 1.0))


@pytest.mark.parametrize(("beta", "expected"), [(0.0, 0.25), (1e-13, 0.25), (1e6, -1.75)])
def test_free_energy_at_the_extremes(beta, expected):
    problem = plf.ThermalProblem(qml.Z(0), 3 * qml.X(0) + 0.25 * qml.I(0), beta)
    assert problem.free_energy_difference == pytest.approx(expected, abs=1e-11)


def test_it_is_an_immutable_snapshot():
    matrix = np.diag([1.0, -1.0])
    problem = plf.ThermalProblem(0, matrix, 1.0)
    matrix[0, 0] = 5
    assert problem.free_energy_difference == pytest.approx(-np.log(np.cosh(1)))
    assert pickle.loads(pickle.dumps(problem)) == problem
    with pytest.raises(AttributeError, match="immutable"):
        problem.beta = 2


def test_it_diagonalises_lazily_and_once(mocker):
    spy = mocker.spy(scipy.linalg, "eigh")
    problem = ref.chain_problem(3, zz=0.123456)
    assert spy.call_count == 0
    plf.prepare(problem, 0.1, unitary=plf.optimal_unitary(problem, 0.1)).expval(problem.h1)
    assert spy.call_count == 1


@pytest.mark.parametrize(
    ("h0", "h1", "beta", "wires", "error", "message"),
    [
        (None, 1j * qml.X(0), 1, None, ValueError, "`h1` must be Hermitian"),
        (qml.X(0) @ qml.Y(0), qml.X(0), 1, None, ValueError, "`h0` must be Hermitian"),
        (None, qml.RX(0.3, 0), 1, None, ValueError, "`h1` must be Hermitian"),
        (None, 1e-9 * qml.S(0), 1, None, ValueError, "`h1` must be Hermitian"),
        (None, 1000 * qml.I(0) + qml.Z(0) + 1e-8j * qml.X(0), 1, None, ValueError, "must be Hermitian"),
        (None, np.array([[0, 1], [0, 0]]), 1, None, ValueError, "`h1` must be Hermitian"),
        (None, np.nan * qml.X(0) + qml.Z(0), 1, None, ValueError, "`h1` must be finite"),
        (None, qml.Hamiltonian([np.nan, 1], [qml.X(0), qml.Z(0)]), 1, None, ValueError, "must be finite"),
        (None, qml.Hermitian(np.diag([np.inf, 0]), 0), 1, None, ValueError, "`h1` must be finite"),
        (None, qml.X(0), -1, None, ValueError, "`beta` must be at least 0, but is -1"),
        (None, qml.X(0), np.inf, None, ValueError, "`beta` must be finite"),
        (None, qml.X(0), "1", None, TypeError, "`beta` must be a real number"),
        (None, "X0", 1, None, TypeError, "`h1` must be a PennyLane operator"),
        (None, qml.fermi.from_string("0+ 0-"), 1, [0], TypeError, "jordan_wigner"),
        (None, qml.X(0), 1, [1], ValueError, "`h1` must act only on the wires"),
        (None, qml.X(0), 1, [0, 0], ValueError, "`wires` must not repeat"),
        (None, qml.I(), 1, None, ValueError, "at least one wire"),
        (np.eye(3), np.eye(6), 1, None, ValueError, "`h0` must have the dimension"),
        (np.eye(4), np.eye(6), 1, None, ValueError, "`h0` must have the dimension"),
    ],
)
def test_bad_input(h0, h1, beta, wires, error, message):
    with pytest.raises(error, match=message):
        plf.ThermalProblem(h0, h1, beta, wires)


@pytest.mark.parametrize(
    "action",
    [
        lambda problem: problem.free_energy_difference,
        plf.work_distribution,
        lambda problem: plf.plan(problem, 0.1, analysis="dense"),
        lambda problem: plf.prepare(problem, 0.1, analysis="dense"),
        lambda problem: plf.optimal_unitary(problem, 0.1),
        lambda problem: plf.train_unitary(problem, 0.1, objective="cutoff"),
        lambda problem: plf.LinearRamp(problem, 1.0),
    ],
)
def test_fourteen_sites_are_refused_before_any_matrix(action, mocker):
    importlib.import_module("pl_fluct.circuits.synthesis")  # It builds 4×4 constants on import.
    kron, sparse = mocker.spy(np, "kron"), mocker.spy(scipy.sparse, "csc_array")
    with pytest.raises(ValueError, match="13 sites"):
        action(ref.chain_problem(14))
    assert kron.call_count == sparse.call_count == 0


def test_a_free_energy_past_thirteen_sites_points_to_work_moments():
    with pytest.raises(ValueError, match=r"14 sites\. Use `work_moments\(problem, \[1\]\)\.free_energy_diff"):
        _ = ref.chain_problem(14).free_energy_difference


def test_only_training_imports_torch():
    script = """
import sys
import pl_fluct as plf
assert "pennylane" not in sys.modules
plf.prepare(plf.ThermalProblem(None, plf.models.ising(2), 1.0), 0.1)
plf.sweep, plf.read_hamiltonian, plf.plots
assert "torch" not in sys.modules
plf.train_unitary
assert "torch" in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
