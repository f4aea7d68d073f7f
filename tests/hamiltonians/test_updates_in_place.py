"""An operator that is built once must be read as it stands, after its arrays have been updated in place."""

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import torch

import pl_fluct as plf

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Converting a tensor with requires_grad")

WIRES = ["b", 7]
WORDS = [qml.Z("b"), qml.X("b") @ qml.Y(7), qml.X(7)]
BLOCK = np.array([[0.3, 0.2 - 0.4j], [0.2 + 0.4j, -0.1]])
OBSERVABLE = qml.Z("b") + 0.5 * qml.X(7) + 2 * qml.I(7)
FORMS = {
    "Hamiltonian": lambda c: qml.Hamiltonian(c, WORDS),
    "Hamiltonian of a list": lambda c: qml.Hamiltonian(list(c), WORDS),
    "dot": lambda c: qml.dot(c, WORDS),
    "sum": lambda c: c[0] * WORDS[0] + c[1] * WORDS[1] + c[2] * WORDS[2] + c[0] * qml.I(7),
    "nested": lambda c: qml.s_prod(c[0], qml.sum(qml.Hamiltonian(c[1:], WORDS[1:]), 0.5 * WORDS[0])),
    "product": lambda c: qml.prod(qml.dot(c[:2], [qml.Z("b"), qml.Y("b")]), c[2] * qml.X(7)),
    "power": lambda c: qml.pow(qml.dot(c, WORDS), 2),
    "adjoint": lambda c: qml.adjoint(qml.dot(c, WORDS)),
    "with a matrix": lambda c: qml.Hamiltonian(c, [*WORDS[:2], qml.Hermitian(BLOCK, 7)]),
    "times a matrix": lambda c: qml.prod(
        qml.dot(c, [qml.Z("b"), qml.Y("b"), qml.X("b")]), qml.Hermitian(BLOCK, 7)
    ),
}


def trainable(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def dense_expval(h1, observable, beta):
    """From operators that were built a moment ago, and so cannot be out of date."""
    h1, observable = (torch.as_tensor(qml.matrix(op, wire_order=WIRES)) + 0j for op in (h1, observable))
    weights = torch.linalg.matrix_exp(-beta * h1)
    return (torch.trace(weights @ observable) / torch.trace(weights)).real


@pytest.mark.parametrize("build", FORMS.values(), ids=FORMS)
def test_the_ordinary_torch_loop(build):
    couplings, weights, others = trainable([0.8, -0.5, 0.3]), trainable([0.4, 0.7, -0.6]), trainable([0.9, 0])
    h1, observable, (beta, _) = build(couplings), build(weights), others
    parameters, values = [couplings, weights, others], []
    optimiser = torch.optim.SGD(parameters, lr=0.2)
    for _ in range(3):
        optimiser.zero_grad()
        value = plf.thermal_expval(h1, observable, beta, epsilon=1e-6)
        value.backward()
        exact = dense_expval(build(couplings), build(weights), others[0])
        assert value.item() == pytest.approx(exact.item(), abs=1e-5)
        for parameter, gradient in zip(parameters, torch.autograd.grad(exact, parameters), strict=True):
            assert torch.allclose(parameter.grad, gradient, rtol=0, atol=2e-5)
        values.append(value.item())
        optimiser.step()
    assert np.abs(np.diff(values)).min() > 1e-3


def test_a_trainable_matrix_in_the_loop():
    block = torch.tensor(BLOCK, requires_grad=True)
    h1 = qml.Hermitian(block, 7) + 0.5 * WORDS[1]
    optimiser = torch.optim.SGD([block], lr=0.3)
    for _ in range(3):
        optimiser.zero_grad()
        value = plf.thermal_expval(h1, OBSERVABLE, 1.0, epsilon=1e-6)
        value.backward()
        exact = dense_expval(qml.Hermitian((block + block.mH) / 2, 7) + 0.5 * WORDS[1], OBSERVABLE, 1.0)
        assert value.item() == pytest.approx(exact.item(), abs=1e-5)
        assert torch.allclose(block.grad, torch.autograd.grad(exact, block)[0], rtol=0, atol=1e-5)
        optimiser.step()


@pytest.mark.parametrize(
    "build",
    [
        lambda c: c[0] * WORDS[0] - c[1] * WORDS[1],
        lambda c: qml.Hamiltonian(c, WORDS) + qml.Y(7),
        lambda c: qml.Hamiltonian(c.exp(), WORDS),
        lambda c: c[0] * torch.tensor(np.kron(BLOCK, BLOCK)),
    ],
)
def test_a_coefficient_that_was_computed_before_an_update_gets_a_warning(build):
    couplings = trainable([0.8, -0.5, 0.3])
    h1 = build(couplings)
    assert plf.thermal_expval(h1, h1, 1.0) == plf.thermal_expval(h1, h1, 1.0)
    couplings.data -= 0.1
    with pytest.warns(UserWarning, match="out of date"):
        plf.thermal_expval(h1, h1, 1.0)
    with pytest.warns(UserWarning, match="`h1` holds a value .* out of date"), torch.no_grad():
        plf.ThermalProblem(None, h1, 1.0)
    plf.thermal_expval(build(couplings), build(couplings), 1.0)


def test_views_of_a_parameter_that_has_moved_get_a_warning():
    couplings = trainable([0.8, -0.5, 0.3])
    h1 = qml.dot(couplings, WORDS)
    couplings.data = couplings.data - 0.1
    with pytest.warns(UserWarning, match="out of date"):
        plf.thermal_expval(h1, OBSERVABLE, 1.0)


NEW = [0.2, 0.9, -0.7]


@pytest.fixture(
    params=[
        ("Hamiltonian", np.array),
        ("Hamiltonian", list),
        ("Hamiltonian", qml.numpy.array),
        ("with a matrix", np.array),
        *((form, lambda values: torch.tensor(values, dtype=torch.float64)) for form in FORMS),
    ]
)
def updated(request):
    """An operator whose array has been updated, and its right matrix."""
    form, array = request.param
    couplings = array([0.8, -0.5, 0.3])
    operator = FORMS[form](couplings)
    plf.ThermalProblem(None, operator, 1.0)
    couplings[:] = array(NEW)
    return operator, qml.matrix(FORMS[form](NEW), wire_order=WIRES)


def test_problems_and_results(updated):
    operator, matrix = updated
    state = scipy.linalg.expm(-matrix)
    state /= np.trace(state)
    result = plf.prepare(plf.ThermalProblem(None, operator, 1.0, WIRES), 1e-4)
    assert np.allclose(result.density_matrix, state, atol=1e-4)
    assert result.expval(operator) == pytest.approx(np.trace(state @ matrix).real, abs=1e-3)
    assert result.correlation(operator, operator, [0.0])[0] == pytest.approx(
        np.trace(state @ matrix @ matrix), abs=1e-3
    )


@pytest.mark.parametrize("has_template", [False, True])
def test_templates_and_expectation_values_on_the_device(updated, has_template):
    operator, matrix = updated

    @qml.qnode(qml.device("fluct.qubit"))
    def energy():
        if has_template:
            plf.ThermoFieldPrep(operator, 1.0, WIRES, [0, 1])
        return qml.expval(operator)

    state = scipy.linalg.expm(-matrix) if has_template else np.diag([1, 0, 0, 0])
    assert float(energy()) == pytest.approx((np.trace(state @ matrix) / np.trace(state)).real, abs=1e-6)


@pytest.mark.parametrize("array", [np.array, torch.tensor])
@pytest.mark.parametrize("words", [WORDS, [qml.Z("b"), qml.Z("b") @ qml.Y(7), qml.Y(7)]])
def test_unitaries_made_from_an_updated_hamiltonian(words, array):
    couplings = array(np.array([0.8, -0.5, 0.3]))
    unitary = qml.evolve(qml.Hamiltonian(couplings, words), 0.7)
    block = plf.FourierLCU(unitary, [0, 0, 1.0], ["p", "q"])
    couplings[:] = array(np.array(NEW))
    exact = scipy.linalg.expm(-0.7j * qml.matrix(qml.dot(NEW, words), wire_order=WIRES))

    problem = plf.ThermalProblem(None, qml.dot([0.4, 0.3, 0.2], WORDS), 1.0, WIRES)
    means = [plf.work_distribution(problem, one).mean for one in (unitary, lambda: qml.apply(unitary), exact)]
    assert means[:2] == pytest.approx([means[2]] * 2)
    conjugate = qml.tape.QuantumScript(plf.conjugate(unitary, WIRES, [0, 1]))
    assert np.allclose(qml.matrix(conjugate, wire_order=[0, 1]), exact.conj())
    assert np.allclose(qml.matrix(block, wire_order=["p", "q", *WIRES])[:4, :4], exact)


def test_simplifying_a_copy_takes_no_small_term_from_the_original():
    h1 = 1e-9 * qml.Z(0) + 2e-9 * qml.X(0)
    h1.simplify()
    assert plf.thermal_expval(h1, qml.Z(0), 1e9).item() == pytest.approx(-np.tanh(5**0.5) / 5**0.5, abs=1e-3)
