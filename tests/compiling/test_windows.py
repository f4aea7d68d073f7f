"""One window: its derivatives, its moves and its gates, against plain matrices."""

import numpy as np
import pennylane as qml
import pytest

from pl_fluct.circuits.circuit import cnots, operations
from pl_fluct.compiling import moves
from pl_fluct.compiling.couplers import polar, with_turns_joined
from pl_fluct.compiling.descent import descended
from pl_fluct.compiling.effort import Effort
from pl_fluct.compiling.search import WindowGoal, WindowSearch
from pl_fluct.compiling.window import Free, WindowCircuit, WindowTarget

FREEDOMS = [Free.NEITHER, Free.IN, Free.OUT, Free.IN | Free.OUT, Free.SAME]


def isometry(rng, shape, is_complex):
    return polar(
        rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)
    )


def random_window(rng, free, is_complex, on_line=False):
    """Three states on two qubits come in and go out. It has couplers of every kind."""
    tensor = isometry(rng, (3, 12), is_complex).reshape(3, 4, 3)
    target = WindowTarget(np.array([0.9, 0.4, 0.1]), tensor, 2, 2, on_line)
    frame = isometry(rng, (4, 4), is_complex)
    window = WindowCircuit.empty(target, free, frame, frame if free is Free.SAME else frame.T.copy())
    for _ in range(5):
        places = moves.places(window)
        window = moves.inserted(window, places[rng.integers(len(places))], rng, angle=1.0)
    return moves.with_single_cnot(window, Effort(), rng, 1.0)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("free", FREEDOMS)
def test_the_jacobian_is_the_derivative_of_a_step(free, is_complex):
    rng = np.random.default_rng(1)
    window = random_window(rng, free, is_complex)
    step = 1e-6 * rng.normal(size=len(window.jacobian))
    change = (window.moved(-step).residual - window.moved(step).residual) / 2
    assert np.abs(change - step @ window.jacobian).max() < 1e-13 < 1e-7 < np.abs(change).max()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_gates_are_what_was_fitted(seed, is_complex):
    rng = np.random.default_rng(seed)
    window = descended(random_window(rng, Free.OUT, is_complex, on_line=seed % 2), Effort())
    window = descended(moves.without(window, moves.weakest(window, Effort(), rng, 0.0)), Effort())
    gates = with_turns_joined(window.gates)
    matrix = qml.matrix(qml.tape.QuantumScript(operations(gates, range(4))), wire_order=range(4))
    made = np.kron(np.eye(4), window.frame_out.conj().T) @ matrix[:, ::4] @ window.frame_in
    assert abs(np.vdot(made, window.isometry)) == pytest.approx(4, abs=1e-12)
    assert cnots(gates) == window.cnots
    if not is_complex:
        assert {gate.name for gate in gates} <= {"RY", "PauliX", "CNOT"}
    if seed % 2:
        assert all(abs(gate.qubits[0] - gate.qubits[-1]) <= 1 for gate in gates)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_pair_from_zero_takes_one_cnot(is_complex):
    rng = np.random.default_rng(0)
    target = WindowTarget(np.ones(1), isometry(rng, (1, 4), is_complex).reshape(1, 4, 1), 0, 0, False)
    one = np.eye(1, dtype=target.tensor.dtype)
    search = WindowSearch(WindowCircuit.empty(target, Free.OUT, one, one), WindowGoal(1e-20), Effort(), rng)
    search.grow([], 1.0)
    assert search.best.cnots == 1 and search.best.error <= 1e-20


def test_shortening_saves_cnots_and_keeps_the_goal():
    rng = np.random.default_rng(0)
    target = random_window(rng, Free.NEITHER, False).target
    search = WindowSearch(
        WindowCircuit.empty(target, Free.OUT, np.eye(4), np.eye(4)), WindowGoal(1e-4), Effort(), rng
    )
    search.grow([], 5.0)
    grown = search.best.cnots
    search.shorten(1.0)
    assert search.best.error <= 1e-4 and search.best.cnots < grown
