"""Other libraries' operators. OpenFermion's and QuTiP's are stand-ins with the attributes that are used."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from layouts import dense, factors, mirrored, random_terms

import pl_fluct as plf

TERMS = random_terms(np.random.default_rng(0), 3)


def stand_in(module, name, **attributes):
    return type(name, (), {"__module__": module, **attributes})()


def qubit_operator(terms):
    words = {tuple(factors(label)): c for label, c in terms.items()}
    return stand_in("openfermion.ops.operators.qubit_operator", "QubitOperator", terms=words)


def qobj(matrix, kind="oper"):
    return stand_in(
        "qutip.core.qobj", "Qobj", shape=matrix.shape, isoper=kind == "oper", type=kind, full=lambda _: matrix
    )


@pytest.fixture(params=["qiskit", "openfermion", "qutip"])
def make(request, optional):
    if request.param == "qiskit":
        kind = optional("qiskit.quantum_info").SparsePauliOp
        return lambda terms: kind.from_list(mirrored(terms).items())
    return qubit_operator if request.param == "openfermion" else lambda terms: qobj(dense(terms))


def test_as_either_hamiltonian_and_as_an_observable(make):
    for h0 in (None, make({"ZII": 0.5}), 0.5 * qml.Z(0)):
        problem = plf.ThermalProblem(h0, make(TERMS), 0.01)
        assert problem.wires.tolist() == [0, 1, 2]
        assert np.allclose(ref.dense(problem.h1, range(3)), dense(TERMS))
    assert np.allclose(ref.dense(problem.h0, range(3)), dense({"ZII": 0.5}))
    result = plf.prepare(problem, 0.01)
    assert result.expval(make({"YXZ": 2, "ZII": 1})) == pytest.approx(
        result.expval(2 * qml.Y(0) @ qml.X(1) @ qml.Z(2) + qml.Z(0))
    )
    with pytest.raises(ValueError, match="`h1` must be Hermitian"):
        plf.ThermalProblem(None, make({"XYZ": 1j}), 1.0)


def test_qiskit_keeps_idle_qubits_and_phases(optional):
    kind = optional("qiskit.quantum_info").SparsePauliOp
    operator = kind(["-IXZ", "iIIY", "IXZ"], [1, 1j, 3])
    assert np.allclose(ref.dense(plf.ThermalProblem(0, operator, 1.0).h1, [2, 1, 0]), operator.to_matrix())
    symbolic = kind(["X"], np.array([optional("qiskit.circuit").Parameter("a")]))
    with pytest.raises(TypeError, match="`h1` must have numbers as coefficients"):
        plf.ThermalProblem(0, symbolic, 1.0)


def test_refusals():
    with pytest.raises(ValueError, match=r"`h1` must be an operator.*'ket'"):
        plf.ThermalProblem(0, qobj(np.ones((2, 1)), "ket"), 1.0)
    with pytest.raises(ValueError, match="13"):
        plf.ThermalProblem(0, qobj(np.broadcast_to(0.0, (2**20, 2**20))), 1.0)
    with pytest.raises(TypeError, match="fermionic"):
        plf.ThermalProblem(0, stand_in("openfermion.ops", "FermionOperator"), 1.0)
