"""Naming a sector, counting its states, and telling whether a Hamiltonian keeps it."""

import itertools
import math
import pickle
import re

import numpy as np
import pennylane as qml
import pytest
from reference import gibbs
from sector_problems import KINDS, bits, random_case

import pl_fluct as plf
from pl_fluct import Sector
from pl_fluct.planning import particle_number


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_states_and_the_thermal_state_are_those_of_the_projector(kind, seed):
    case = random_case(seed, kind, 6 if seed == 2 or kind == "spins" else 5)
    problem = case.problem(1.3)
    assert problem.dimension == case.inside.sum()
    assert np.array_equal(problem.subspace.states, np.flatnonzero(case.inside))
    assert np.allclose(problem.thermal_state(), case.gibbs(1.3), atol=1e-12)
    order = np.random.default_rng(seed).permutation(problem.sites)
    accepted = problem.subspace.automaton(order.tolist()).accepts(bits(problem.sites)[:, order])
    assert np.array_equal(accepted, case.inside)
    assert plf.ThermalProblem(problem.h0, case.h1, 1.3, case.wires, sector=problem.sector) == problem
    assert (
        pickle.loads(pickle.dumps(problem))
        == problem
        != plf.ThermalProblem(problem.initial.unrestricted, problem.target.unrestricted, 1.3, case.wires)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_word_is_refused_exactly_when_it_leads_out(kind):
    case, rng = random_case(0, kind, 4), np.random.default_rng(1)
    verdicts = set()
    for letters in ["ZIZI", *map("".join, rng.choice(list("IXYZ"), (12, 4)))]:
        word = qml.pauli.PauliWord(dict(zip(case.wires, letters, strict=True)))
        leaves = np.abs(word.to_mat(case.wires)[np.ix_(~case.inside, case.inside)]).max() > 0
        verdicts.add(leaves)
        changed = case._replace(h1=case.h1 + 1e-6 * word.operation(wire_order=case.wires))
        if leaves:
            with pytest.raises(ValueError, match=r"`h1` must keep the sector .*, but its term .* leads out"):
                changed.problem(1.0)
        else:
            assert changed.problem(1.0).leak < 1e-14
    assert verdicts == {True, False}


def test_the_refusal_names_the_term_or_the_entry():
    h1, sector = plf.models.xxz(3), Sector.particles(1)
    with pytest.raises(ValueError, match=r"particles\(1\), but its term 0.125 \* X\(0\) @ Z\(2\) leads"):
        plf.ThermalProblem(None, h1 + 0.125 * qml.X(0) @ qml.Z(2), 1.0, sector=sector)
    with pytest.raises(ValueError, match=r"`h0` must keep .* term 1 \* Y\(1\)"):
        plf.ThermalProblem(qml.Y(1), h1, 1.0, sector=sector)
    with pytest.raises(ValueError, match=r"entry ⟨\d{3}\|·\|\d{3}⟩, of size 0.5,"):
        plf.ThermalProblem(0, qml.matrix(plf.models.ising(3), range(3)), 1.0, sector=sector)
    of_matrix = plf.ThermalProblem(None, qml.matrix(h1, range(3)), 1.0, sector=sector)
    assert np.allclose(
        of_matrix.thermal_state(), plf.ThermalProblem(0, h1, 1.0, sector=sector).thermal_state()
    )


def test_terms_that_cancel_to_their_printed_digits_pass_and_count_in_the_bound():
    def planned(misprint):
        h1 = plf.models.xxz(3) + misprint * qml.X(0) @ qml.X(1)
        return plf.plan(plf.ThermalProblem(None, h1, 1.0, sector=Sector.particles(2)), 0.01, series="smooth")

    exact, printed = planned(0.0), planned(1e-8)
    assert printed.problem.leak == pytest.approx(1e-8)
    assert printed.error_bound - exact.error_bound > 2 * printed.degree * printed.step * 1e-8
    with pytest.raises(ValueError, match="must keep"):
        planned(1e-6)


@pytest.mark.parametrize(
    "sector",
    [
        Sector.particles(5),
        Sector.particles(up=3, down=0),
        Sector.particles(1) & Sector.particles(2),
        Sector.of(qml.Z(0) + qml.Z(1), 1),
        Sector.of(2 * qml.I(0), 1),
    ],
    ids=repr,
)
def test_an_empty_sector_is_refused(sector):
    with pytest.raises(ValueError, match=r"`sector` must hold some state of the 4 wire.* is empty"):
        plf.ThermalProblem(None, plf.models.h2(), 1.0, sector=sector)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (Sector.particles, ValueError, "needs `n`, or `up` and `down`"),
        (lambda: Sector.particles(-1), ValueError, "`n` must be at least 0"),
        (lambda: Sector.particles(up=1.5), TypeError, "`up` must be an integer"),
        (lambda: Sector.of(qml.Z(0) + qml.X("a"), 0), ValueError, r"made of Z's, but has the term X\(a\)"),
        (lambda: Sector.of(np.eye(2), 1), TypeError, "`operator` must be a PennyLane operator"),
        (lambda: Sector.of(qml.Z(0), math.nan), ValueError, "`value`"),
        (lambda: Sector.particles(1) & 2, TypeError, "unsupported operand"),
        (lambda: plf.ThermalProblem(0, qml.Z(0), 1.0, sector=1), TypeError, "`sector` must be a Sector"),
        (
            lambda: plf.ThermalProblem(0, qml.Z(0), 1, sector=Sector.particles(up=1)),
            ValueError,
            "even number",
        ),
        (
            lambda: plf.ThermalProblem(0, qml.Z(0), 1, [0], sector=Sector.of(qml.Z(1), 1)),
            ValueError,
            "foreign",
        ),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


def test_too_many_partial_sums_are_refused():
    spins = [qml.Z(site) for site in range(60)]
    total = qml.dot(np.random.default_rng(0).uniform(1, 2, 60), spins)
    with pytest.raises(ValueError, match="at most 4,096 partial sums"):
        plf.ThermalProblem(0, qml.sum(*spins), 1.0, sector=Sector.of(total, 0))


def test_sectors_of_any_size_are_counted_and_equal_by_their_states():
    def problem(sector, h1=None):
        return plf.ThermalProblem(None, h1 or plf.models.hubbard(2), 1.0, sector=sector)

    assert problem(Sector.particles(40), plf.models.xxz(80)).dimension == math.comb(80, 40)
    assert problem(Sector.particles(up=1, down=1)) == problem(Sector.particles(2, down=1))
    assert problem(Sector.particles(up=2, down=0)).subspace.states.tolist() == [0b1010]
    assert problem(plf.Qudits([4, 4]).sector).sector is None
    # A wire that only the sector names is part of the problem.
    assert problem(Sector.of(qml.Z(0) + qml.Z(1), 0), qml.Z(0)).wires.tolist() == [0, 1]


@pytest.mark.parametrize("beta", [0.0, 0.8])
def test_the_free_energy_difference_and_its_bounds(beta):
    case = random_case(3, "charges", 5)
    problem = case.problem(beta)
    blocks = [qml.matrix(h, case.wires)[np.ix_(case.inside, case.inside)] for h in (problem.h0, case.h1)]
    initial, target = map(np.linalg.eigvalsh, blocks)
    exact = (target - initial).mean()
    if beta:
        exact = -np.log(np.exp(-beta * target).sum() / np.exp(-beta * initial).sum()) / beta
    assert problem.free_energy_difference == pytest.approx(exact, abs=1e-12)
    low, high = plf.free_energy_bounds(problem)
    bogoliubov = np.trace(gibbs(blocks[0], beta) @ (blocks[1] - blocks[0])).real
    assert low < exact <= high + 1e-12
    assert high == pytest.approx(bogoliubov, abs=1e-12)


@pytest.mark.parametrize(("method", "options"), [("filter", {"steps": 1}), ("direct", {"steps": 0})])
def test_a_molecule_with_no_sector_gets_a_note_with_its_mean_number(method, options):
    h1 = plf.models.h2()
    state = plf.ThermalProblem(None, h1, 0.2).thermal_state()
    mean = np.diag(state).real @ bits(4).sum(axis=1)
    plan = plf.thermal_plan(h1, 0.2, 0.2, method=method, progress=False, **options)
    [note] = [note for note in plf.run(plan).notes if "sector" in note]
    assert f"⟨N⟩ = {mean:.4g}; sector=Sector.particles(n), or --electrons" in note


def test_only_fermions_with_no_sector_get_that_note():
    def notes(h1, analysis="dense", **sector):
        return particle_number.notes(plf.ThermalProblem(None, h1, 1.0, **sector), analysis)

    assert not notes(plf.models.xxz(4)) + notes(plf.models.spin_chain(2, 1.5)) + notes(plf.models.ising(4))
    assert not notes(plf.models.hubbard(2), sector=Sector.particles(2))
    chain = plf.models.hubbard(6, hopping=1.0, coulomb=4.0)
    for analysis in ("tensor", "stochastic"):
        [mean] = re.findall(r"⟨N⟩ ≈ ([\d.]+);", notes(chain, analysis)[0])
        assert float(mean) == pytest.approx(4.11, abs=0.1)


def test_spin_orbitals_alternate_in_the_order_of_the_wires():
    for up, down in itertools.product(range(3), repeat=2):
        problem = plf.ThermalProblem(
            0, qml.Z("a"), 1.0, list("dcab"), sector=Sector.particles(up=up, down=down)
        )
        rows = bits(4)[problem.subspace.states]
        assert set(zip(rows[:, ::2].sum(axis=1), rows[:, 1::2].sum(axis=1), strict=True)) == {(up, down)}
