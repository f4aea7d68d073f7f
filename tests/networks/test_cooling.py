"""Cooling through first-order transitions, and the trial states that check it."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import scipy.linalg
from scipy.special import logsumexp
from transitions import ThreeSpin, singlet_chain, tilted_chain

import pl_fluct as plf
from pl_fluct.networks import cooling, measurements, operators
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.networks.trial_states import trial_states

COARSE = Accuracy(2e-2, 16)
"""At this tolerance forty spins lose a phase, as a hundred do at that of a plan."""


def cooler(h1, beta):
    problem = plf.ThermalProblem(0, h1, beta)
    return cooling.Cooling(problem.target, beta, range(problem.sites))


def unchecked(chain, accuracy=COARSE):
    return chain.unchecked(accuracy, chain.exponential(accuracy))


@pytest.mark.parametrize(
    ("model", "beta"),
    [(tilted_chain(44, 0.4), 3.9), (singlet_chain(18, 0.7), 3.9)],
    ids=["tilted", "singlets"],
)
def test_a_lost_phase_is_refused_by_the_bounds_and_mended_by_a_finer_tolerance(model, beta):
    chain, exact = cooler(model.h1, beta), model.log_partition(beta)
    lost = unchecked(chain)
    assert 2 * lost.log_norm < exact - 2
    with pytest.raises(ValueError, match=r"variational check: it lacks a phase that holds at least 0\.9"):
        chain.verify(lost, 0.005)
    assert 2 * chain.checked(COARSE, 0.005).log_norm == pytest.approx(exact, abs=1e-3)


def test_a_phase_too_light_to_move_the_partition_function_is_noticed_all_the_same():
    model, beta = tilted_chain(44, 0.4), 2.8
    chain = cooler(model.h1, beta)
    lost = unchecked(chain)
    assert 2 * lost.log_norm == pytest.approx(model.log_partition(beta), abs=0.05)
    with pytest.raises(ValueError, match=r"lacks a phase that holds at least 0\.00"):
        chain.verify(lost, 0.005)
    chain.verify(lost, 0.9)


def test_what_no_tolerance_brings_back_is_refused(monkeypatch):
    monkeypatch.setattr(cooling, "_FAR_FINER", 0.5)
    with pytest.raises(ValueError, match="first-order transition"):
        cooler(singlet_chain(30, 0.7).h1, 3.9).checked(COARSE, 0.005)


def test_a_warm_phase_that_no_trial_state_weighs_is_cooled_alone(monkeypatch):
    """A spin switches on forty weak pairs. Mean fields miss their energy, and ground states their entropy."""
    pairs = [gate(2 * j + 1) @ gate(2 * j + 2) for j in range(40) for gate in (qml.X, qml.Y, qml.Z)]
    h1 = qml.dot([14.6, *[0.3] * 240], [qml.Z(0), *pairs, *(qml.Z(0) @ pair for pair in pairs)])
    chain = cooler(h1, 1.0)
    # The right state of the phase in which that spin is down.
    down = State.of_product([np.diag([0.0, 1.0]), *[np.eye(2)] * 80]).times(np.exp(14.6 / 2))
    log_weights = [-14.6 + 40 * logsumexp([1.8, -0.6, -0.6, -0.6]), 2 * down.log_norm]
    share = np.exp(log_weights[0] - logsumexp(log_weights))
    assert 0.01 < share < 0.99
    with pytest.raises(ValueError, match=f"at least {share:.2g} of the weight"):
        chain.verify(down, 0.5)
    monkeypatch.setattr(cooling, "_MOST_COOLED_ALONE", 0)
    chain.verify(down, 0.5)


def test_the_finest_run_mends_what_no_bound_is_tight_enough_to_see():
    model, accuracy = ThreeSpin(30, 0.3), Accuracy(1e-5, 32)
    chain, exact = cooler(model.h1, 0.75), model.log_partition(0.75)
    rough = unchecked(chain, accuracy)
    chain.verify(rough, 0.005)
    assert abs(2 * rough.log_norm - exact) > 1e-3
    assert 2 * chain.checked(accuracy, 0.005).log_norm == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("h1", "beta"),
    [(plf.models.ising(16, coupling=2), 4.0), (plf.models.xxz(14, anisotropy=1, field=0), 6.0)],
    ids=["two ordered states", "entangled"],
)
def test_an_ordinary_cold_chain_passes_as_it_is(h1, beta):
    chain, accuracy = cooler(h1, beta), Accuracy(1e-5, 16)
    assert chain.can_lose_a_phase
    assert chain.checked(accuracy, 0.005).log_norm == unchecked(chain, accuracy).log_norm


@pytest.mark.parametrize("seed", range(4))
def test_every_trial_state_obeys_its_bound_and_one_is_the_ground_state(seed):
    rng = np.random.default_rng(seed)
    wires, beta = [*ref.ODD_WIRES[:3], 20, 21], rng.uniform(0.5, 4)
    h1 = ref.random_hamiltonian(rng, wires, scale=0.5) + 9 * (seed % 2) * qml.Y(wires[2])
    target, order = plf.ThermalProblem(0, h1, beta, wires).target, tuple(rng.permutation(5).tolist())
    matrix = ref.dense(h1, [wires[site] for site in order]) - target.offset * np.eye(32)
    root = scipy.linalg.expm(-beta * matrix / 2)
    state = unchecked(cooling.Cooling(target, beta, order), Accuracy(1e-10, 64))
    chain, energies = operators.from_hamiltonian(target, order), []
    for trial in trial_states(target, beta, order):
        energies.append(trial.expectation(chain))
        assert trial.overlap(state) * np.linalg.norm(root) >= 0.9999 * np.exp(
            (trial.entropy - beta * energies[-1]) / 2
        )
    assert min(energies) == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-3)


@pytest.mark.parametrize("angle", [1e-3, 1e-7, 1e-12])
def test_a_distance_far_below_the_rounding_of_an_overlap(angle):
    sites = [np.array([[0.6, 0.0], [0.0, 0.8j]])] * 20
    turned = np.cos(angle) * sites[0] + np.sin(angle) * np.array([[0, 1], [0, 0]])
    first, second = State.of_product(sites), State.of_product([*sites[:9], turned, *sites[10:]]).times(3j)
    assert measurements.distance(first, second) == pytest.approx(angle, rel=0.01, abs=0)
