"""Each term of the bounds on the cutoff and on ΔA, in a case where the bound needs it.

Most cases are nearly tight, so a weaker bound crosses the true value. Those that say "pinned" have no such
case, and compare with the formula instead.
"""

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from pennylane import I, X, Y, Z
from scipy.integrate import cumulative_simpson

import pl_fluct as plf
from pl_fluct.work import bounds

A, B, C = WIRES = ref.ODD_WIRES[:3]


def matrices(*operators):
    return [ref.dense(operator, WIRES) for operator in operators]


def true_growth(h0, perturbation, times):
    """∫₀ᵃ ‖e^{−sH0} V e^{sH0}‖ ds for each a of a grid that starts at 0."""
    start, change = matrices(h0, perturbation)
    levels, vectors = np.linalg.eigh(start)
    stretch = np.exp(-np.multiply.outer(times, np.subtract.outer(levels, levels)))
    norms = np.linalg.norm(stretch * (vectors.conj().T @ change @ vectors), 2, axis=(1, 2))
    return cumulative_simpson(norms, x=times, initial=0)


def growth(h0, perturbation):
    problem = plf.ThermalProblem(h0, h0 + perturbation, 1.0, WIRES)
    return bounds._growth(problem.initial.terms, problem.perturbation.terms)


def true_free_energy(h0, h1, beta):
    z0, z1 = (np.exp(-beta * np.linalg.eigvalsh(matrix)).sum() for matrix in matrices(h0, h1))
    return -np.log(z1 / z0) / beta


# Where V is one word, ‖e^{−sH0} V e^{sH0}‖ starts to grow as fast as the bound allows.
FASTEST = {
    "a field": (0.7 * Z(A), -1.3 * Y(A)),
    "a tilted field": (0.6 * Z(A) - 0.8 * Y(A), X(A)),
    "two fields on one word": (0.5 * Z(A) - 1.1 * X(B), X(A) @ Y(B)),
    "a field that commutes": (Z(A) + 3 * Y(B), X(A) @ Y(B)),
    "two words": (0.4 * Z(A) + Z(B), 2 * X(A) - 0.5 * Y(B)),
    "a bond": (Z(A) @ Z(B), X(A)),
    "two bonds on one site": (0.6 * Z(A) @ Z(B) - 0.9 * Y(C) @ Z(A), -1.5 * Y(A)),
    "a bond and a field": (0.6 * Z(A) @ Z(B) + 0.5 * Z(A), X(A)),
    "two bonds on one word": (Z(A) @ Z(C) + Z(B) @ Z(C) + Z(A) + Z(B), X(A) @ Y(B)),
    "three sites": (-0.8 * Z(A) @ Y(B) @ X(C), 2 * X(A)),
    "a word that does not move": (Z(A) @ Z(B), X(A) - 2 * Y(C)),
    "no word moves": (Z(A) @ Z(B), 0.5 * X(A) @ X(B) - 2 * Y(C)),
}


@pytest.mark.parametrize("name", FASTEST)
def test_the_growth_bound_is_met_from_above(name):
    integral, reach = growth(*FASTEST[name])
    times = np.linspace(0, min(0.6 * reach, 0.3), 61)
    true, proved = true_growth(*FASTEST[name], times)[2::2], np.array([integral(a) for a in times[2::2]])
    assert np.all(true <= proved * (1 + 1e-8))
    assert proved[0] <= 1.01 * true[0]


@pytest.mark.parametrize(
    ("h0", "perturbation", "reach", "integrand"),
    [
        (Z(A) @ Z(B), X(A), 1 / 2, lambda s: 1 / (1 - 2 * s)),
        (0.5 * Z(A) @ Z(B) @ Z(C), X(A), 1 / 2, lambda s: (1 - 2 * s) ** -0.5),
        (Z(A) @ Z(B) @ Z(C) + Z(C), 3 * X(A) @ X(B) @ X(C), 1 / 8, lambda s: 3 * (1 - 8 * s) ** -1.5),
    ],
)
def test_the_growth_bound_allows_for_a_spreading_word(h0, perturbation, reach, integrand):
    """Pinned to (1 − 2G(k − 1)s)^{−y/(k−1)}: no word on a few sites spreads as fast as the proof allows."""
    integral, found = growth(h0, perturbation)
    times = np.linspace(0, 0.9 * reach, 2001)
    assert found == pytest.approx(reach)
    assert integral(times[-1]) == pytest.approx(cumulative_simpson(integrand(times), x=times)[-1])


@pytest.mark.parametrize("epsilon", [0.5, 1e-3])
@pytest.mark.parametrize("name", FASTEST)
def test_the_tight_cutoff_is_below_chernoffs_bound_with_the_true_growth(name, epsilon):
    # A strong V puts the best a near 0, where the growth bound is tight.
    h0, perturbation = FASTEST[name][0], 3000 * FASTEST[name][1]
    problem = plf.ThermalProblem(h0 + 2 * I(A), h0 + perturbation - 3 * I(A), 1.0, WIRES)
    times, norm = np.linspace(0, 0.1, 401), np.linalg.norm(*matrices(perturbation), 2)
    chernoff = ((np.log(epsilon / 6) - true_growth(h0, perturbation, times)[1:]) / times[1:]).max()
    found = plf.cutoff_bound(problem, epsilon, "local-tight") + 5
    if name == "no word moves":
        assert found == pytest.approx(-norm)
    else:
        slack = 4 if isinstance(FASTEST[name][1], qml.ops.Sum) else 1.1
        assert slack * (chernoff + norm) <= found + norm <= (1 - 1e-3) * (chernoff + norm)


@pytest.mark.parametrize(("method", "slack"), [("general", 1.011), ("local-tight", 1.3), ("best", 1.011)])
def test_one_cold_spin_nearly_meets_the_cutoff_bounds(method, slack):
    # The jump by −2 has a reverse weight of v²/4, just above (ε/6)².
    epsilon = 1e-5
    h0, h1 = Z(A) + 4 * I(A), Z(A) + 1.01 * epsilon / 3 * Y(A)
    largest = ref.largest_cutoff(ref.dense(h0, [A]), ref.dense(h1, [A]), 20.0, epsilon)
    assert largest == pytest.approx(-4 - 2)
    assert -4 - 2 * slack <= plf.cutoff_bound(plf.ThermalProblem(h0, h1, 20.0), epsilon, method) <= largest


@pytest.mark.parametrize("method", ["commuting", "best"])
@pytest.mark.parametrize("form", ["terms", "matrix"])
@pytest.mark.parametrize("drive", [None, qml.SX(A) @ qml.CNOT([A, B]) @ qml.S(B)])
def test_the_commuting_bound_is_the_lowest_work(drive, form, method):
    h0 = 0.5 * Z(A) @ Y(B) + 0.3 * X(C) + I(A)
    [start], unitary = matrices(h0), np.eye(8) if drive is None else matrices(drive)[0]
    end = unitary @ (start + matrices(0.8 * Z(A) @ Y(B) - 0.4 * X(C) - 3 * I(A))[0]) @ unitary.conj().T
    pair = (h0, qml.pauli_decompose(end, wire_order=WIRES)) if form == "terms" else (start, end)
    found = plf.cutoff_bound(plf.ThermalProblem(*pair, 1.0, WIRES), 0.01, method, drive)
    assert found == pytest.approx(ref.largest_cutoff(start, end, 1.0, 0.01, unitary))


def test_the_general_bound_takes_both_norms_when_the_rotation_is_out_of_reach():
    """Pinned: −6(‖H0‖ + ‖H1‖)/ε always lies below the whole spectrum of W."""
    problem = plf.ThermalProblem(2 * Z(0), 3 * X(1), 1.0, range(11))
    drive = ref.random_unitary(np.random.default_rng(0), 8)
    found = plf.cutoff_bound(problem, 0.1, "general", qml.QubitUnitary(drive, [0, 1, 2]))
    assert found == pytest.approx(-6 * (2 + 3) / 0.1)


@pytest.mark.parametrize(
    ("h0", "perturbation", "h", "g", "k", "count", "v"),
    [
        (0.6 * Z(0) + 0.8 * X(0) + 0.2 * Z(1), 0.1 * X(0) @ X(1) + 0.3 * Y(0) @ Y(1), 1, 1, 2, 1, 0.4),
        (1.5 * Z(0), 0.3 * X(0) @ X(1) @ X(2) + 0.1 * X(0) @ Y(1) + 0.2 * X(3), 1.5, 2, 3, 3, 0.3),
        (0.7 * Z(0) @ Z(1) + 0.2 * Z(0) @ Z(2) + 0.1 * Z(0), 0.2 * X(0) + 0.1 * X(1), 0.7, 3, 2, 2, 0.2),
    ],
)
def test_the_constants_of_the_local_theorem(h0, perturbation, h, g, k, count, v):
    """Pinned to −2Mv − 2hgk·ln(6/ε): the tight bound backs it, so no true value can expose it."""
    found = plf.cutoff_bound(plf.ThermalProblem(h0, h0 + perturbation, 1.0), 0.01, "local")
    assert found == pytest.approx(-2 * count * v - 2 * h * g * k * np.log(600))


def test_the_local_bound_never_claims_more_than_is_proved():
    """Pinned: here the theorem's formula lies above the tight bound, which is the one proved here."""
    log, h0 = np.log(600), Z(A) @ Z(B) @ Z(C)
    problem = plf.ThermalProblem(h0, h0 + 2 * log * X(A) @ X(B) @ X(C), 1.0)
    a = np.linspace(0.01, 0.24, 10_000)
    proved = ((-log - log * ((1 - 4 * a) ** -0.5 - 1)) / a).max()
    assert plf.cutoff_bound(problem, 0.01, "local") == pytest.approx(proved)
    assert proved < -2 * (2 * log) - 2 * 3 * log


@pytest.mark.parametrize("h0", [Z(A) @ Y(B) + X(C), Z(A) + Y(B) + X(C)], ids=["bonds", "fields"])
@pytest.mark.parametrize(("sign", "side"), [(1, 0), (-1, 1)], ids=["lower", "upper"])
def test_a_cold_ground_state_meets_the_free_energy_bounds(h0, sign, side):
    h1 = (1 + sign * 0.3) * h0 - 2 * I(A)
    found = plf.free_energy_bounds(plf.ThermalProblem(h0, h1, 20.0, WIRES))
    assert found[side] == pytest.approx(true_free_energy(h0, h1, 20.0), abs=1e-9)
    assert found[0] <= found[1] + 1e-12


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(3))
def test_a_weak_perturbation_meets_bogoliubovs_bound(seed, sign):
    # ΔA is tr(Vρ0) to first order, so an error of either sign in it shows. One site has no field.
    rng = np.random.default_rng(seed)
    h0 = ref.random_hamiltonian(rng, WIRES[:2], locality=1)
    h1 = h0 + sign * 1e-4 * ref.random_hamiltonian(rng, WIRES) + I(A)
    high = plf.free_energy_bounds(plf.ThermalProblem(h0, h1, 1.7, WIRES))[1]
    assert 0 <= high - true_free_energy(h0, h1, 1.7) <= 1e-7
