"""Spins and bosons, against matrices on their own levels."""

import re
import warnings
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
from reference import gibbs, random_hermitian

import pl_fluct as plf

SPIN_ONE = [
    np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / np.sqrt(2),
    np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / np.sqrt(2),
    np.diag([1.0, 0, -1]),
]


def at(matrix, site, sites):
    return reduce(np.kron, [matrix if own == site else np.eye(len(matrix)) for own in range(sites)])


def qobj(matrix, levels):
    attributes = {"shape": matrix.shape, "isoper": True, "dims": [levels, levels], "full": lambda _: matrix}
    return type("Qobj", (), {"__module__": "qutip.core.qobj", **attributes})()


def check_against(matrix, h1, sector, probe, own_probe, beta=0.7):
    result = plf.prepare(plf.ThermalProblem(None, h1, beta, sector=sector), 1e-3)
    state = gibbs(matrix, beta)
    for operator, dense in ((h1, matrix), (probe, own_probe)):
        value = result.expval_with_interval(operator)
        assert value.low <= np.trace(state @ dense).real <= value.high < value.low + 0.02
    free_energy = result.free_energy()
    assert (
        free_energy.low
        <= -np.log(np.exp(-beta * np.linalg.eigvalsh(matrix)).sum()) / beta
        <= free_energy.high
    )


def test_a_spin_one_chain():
    spins = [[at(matrix, site, 3) for matrix in SPIN_ONE] for site in range(3)]
    matrix = sum(0.9 * w * spins[j][k] @ spins[j + 1][k] for j in range(2) for k, w in enumerate((1, 1, 0.6)))
    matrix = matrix + sum(0.3 * sz + 0.2 * sz @ sz for _, _, sz in spins)
    h1, qudits = (
        plf.models.spin_chain(3, 1, coupling=0.9, anisotropy=0.6, field=0.3, single_ion=0.2),
        plf.Qudits([3] * 3),
    )
    probe = qudits.operator(SPIN_ONE[1], 0) @ qudits.operator(SPIN_ONE[1], 2) + qudits.operator(
        SPIN_ONE[2], 1
    )
    check_against(matrix, h1, qudits.sector, probe, spins[0][1] @ spins[2][1] + spins[1][2])


@pytest.mark.parametrize("spin", [0.5, 1.5, 2, 2.5])
def test_a_pair_of_any_spin_has_the_levels_of_its_total_spin(spin):
    qudits = plf.Qudits([round(2 * spin + 1)] * 2)
    target = plf.ThermalProblem(0, plf.models.spin_chain(2, spin), 1.0, sector=qudits.sector).target
    totals = [total for total in range(round(2 * spin) + 1) for _ in range(2 * total + 1)]
    expected = [total * (total + 1) / 2 - spin * (spin + 1) for total in totals]
    assert np.allclose(target.spectrum.levels + target.offset, expected)


@pytest.mark.parametrize("bosons", [None, 3])
def test_a_bose_hubbard_chain(bosons):
    lowering = [at(np.diag(np.sqrt([1, 2]), 1), site, 3) for site in range(3)]
    numbers = [np.diag(b.T @ b).round() for b in lowering]
    hops = sum(lowering[site].T @ lowering[site + 1] for site in range(2))
    matrix = -0.4 * (hops + hops.T) + np.diag(sum(1.5 * n * (n - 1) / 2 - 0.3 * n for n in numbers))
    h1, qudits = (
        plf.models.bose_hubbard(3, 2, hopping=0.4, interaction=1.5, chemical_potential=0.3),
        plf.Qudits([3] * 3),
    )
    own = [qudits.operator(np.diag([0, 1, 2]), site) for site in range(3)]
    sector, kept = qudits.sector, np.ones(27, bool)
    if bosons:
        sector, kept = sector & plf.Sector.of(sum(own), bosons), sum(numbers) == bosons
    check_against(matrix[np.ix_(kept, kept)], h1, sector, own[0], np.diag(numbers[0][kept]))


def test_operators_on_unequal_sites_in_any_order():
    qudits, rng = plf.Qudits([3, 2, 5]), np.random.default_rng(0)
    first, second = rng.normal(size=(5, 5)) + 1j * rng.normal(size=(5, 5)), random_hermitian(rng, 3)
    found = qudits.operator(np.kron(first, second), [2, 0]).pauli_rep.to_mat(qudits.wires)
    assert np.allclose(found, reduce(np.kron, [np.pad(second, (0, 1)), np.eye(2), np.pad(first, (0, 3))]))


@pytest.mark.parametrize("levels", [[3, 2], [5, 3, 3, 3]])
def test_a_qutip_operator_is_shown_the_way_and_the_way_works(levels):
    matrix = random_hermitian(np.random.default_rng(0), np.prod(levels))
    way = re.escape(f"qudits = Qudits({levels})") + r".*qudits.operator\(h1\) with sector=qudits.sector"
    with pytest.raises(ValueError, match=way):
        plf.thermal_plan(qobj(matrix, levels), 1.0)
    with pytest.raises(ValueError, match=way):
        plf.plan(plf.ThermalProblem(0, qobj(matrix, levels), 1.0), 0.01)
    qudits = plf.Qudits(levels)
    problem = plf.ThermalProblem(None, qudits.operator(qobj(matrix, levels)), 1.0, sector=qudits.sector)
    states = problem.subspace.states
    assert np.allclose(problem.thermal_state()[np.ix_(states, states)], gibbs(matrix, 1.0))


def test_a_forgotten_sector_gets_a_warning():
    with pytest.warns(UserWarning, match=r"pass sector=Qudits\(\[3\] \* 5\).sector"):
        plf.ThermalProblem(None, plf.models.spin_chain(5) + qml.Z(0), 1.0)
    with warnings.catch_warnings(action="error"):
        for h1 in (plf.models.spin_chain(2, 1.5), plf.models.h2(), plf.models.hubbard(3), plf.models.xxz(6)):
            assert plf.ThermalProblem(None, h1, 1.0).sector is None


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: plf.Qudits(3), TypeError, "`dimensions` must list"),
        (lambda: plf.Qudits([]), ValueError, "length of `dimensions`"),
        (lambda: plf.Qudits([3, 1]), ValueError, "at least 2, but is 1"),
        (lambda: plf.Qudits([17]), ValueError, "at most 16, but is 17"),
        (lambda: plf.Qudits([3]).operator(np.eye(4), 0), ValueError, "`matrix` must have 3 rows"),
        (lambda: plf.Qudits([3]).operator(np.eye(3), 1), ValueError, "`sites` must be at most 0"),
        (lambda: plf.Qudits([3, 3]).operator(np.eye(9), [1, 1]), ValueError, "`sites` must not repeat"),
        (lambda: plf.Qudits([3] * 7).operator(np.eye(3)), ValueError, "1 to 13 wires, but take 14"),
        (lambda: plf.Qudits([3, 2]).operator(qobj(np.eye(6), [2, 3])), ValueError, r"dims \[3, 2\]"),
        (lambda: plf.models.spin_chain(2, 0.7), ValueError, "`spin` must be one of"),
        (lambda: plf.models.bose_hubbard(2, 0), ValueError, "`max_occupation` must be at least 1"),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
