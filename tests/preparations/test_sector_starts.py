"""U0 and the levels of H0 within a sector."""

import numpy as np
import pennylane as qml
import pytest
from reference import dense, final_state
from sector_problems import KINDS, bits, random_case, thermofield

import pl_fluct as plf
from pl_fluct.circuits.circuit import Circuit, cnots, operations
from pl_fluct.preparations.base import Preparation
from pl_fluct.preparations.drawn_level import DrawnLevel


@pytest.mark.parametrize("as_gates", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_u0_prepares_the_sectors_thermofield_double(kind, as_gates):
    for seed, beta, is_coupled in ((0, 2.0, False), (1, 0.0, False), (2, 30.0, False), (3, 1.0, True)):
        case = random_case(seed, kind, 4 if is_coupled or kind == "spins" else 5)
        problem = case.problem(beta, case.h1 if is_coupled else None)
        start, h0 = Preparation(problem, Circuit(problem.sites), as_gates), dense(problem.h0, case.wires)
        wires = range(2 * problem.sites)
        state = final_state(operations(start.u0.gates, wires), wires)
        assert np.allclose(state, thermofield(h0, case.inside, beta).ravel(), atol=1e-12)
        assert not (as_gates and any(gate.name == "QubitUnitary" for gate in start.u0.gates))
        levels = np.linalg.eigvalsh(h0[np.ix_(case.inside, case.inside)]) - problem.initial.offset
        assert start.log_partition == pytest.approx(np.logaddexp.reduce(-beta * levels))


def test_its_size_is_polynomial():
    def size(h1, sector):
        problem = plf.ThermalProblem(None, h1, 1.0, sector=sector)
        return cnots(Preparation(problem, Circuit(problem.sites), True).u0.gates)

    assert size(plf.models.xxz(40), plf.Sector.particles(20)) < 6 * 40 * 20
    assert size(plf.models.xxz(40), plf.Sector.particles(39)) < 6 * 40
    assert size(plf.models.spin_chain(10), plf.Qudits([3] * 10).sector) <= 5 * 10


@pytest.mark.parametrize("kind", KINDS)
def test_one_register_draws_from_the_sector(kind):
    case = random_case(1, kind, 4)
    fields = qml.dot(np.linspace(-1, 0.7, 4), [qml.Z([wire]) for wire in case.wires])
    for h0 in (fields, fields + 0.4 * qml.Z(case.wires[:1]) @ qml.Z(case.wires[-1:])):
        start = DrawnLevel(case.problem(1.0, h0), Circuit(4))
        chances = np.diag(thermofield(dense(h0, case.wires), case.inside, 1.0)).real ** 2
        assert np.allclose(np.exp(start.levels.log_weights(bits(4))), chances)
        assert np.allclose(start.levels.probabilities(), chances[case.inside])
        assert start.typical_level == tuple(bits(4)[chances.argmax()])
        drawn = np.bincount(start.levels.draw(20_000, np.random.default_rng(0)) @ [8, 4, 2, 1], minlength=16)
        assert (np.abs(drawn - 20_000 * chances) <= 5 * np.sqrt(20_000 * chances)).all()
        with pytest.raises(ValueError, match="`sample` must lie in the sector"):
            start.checked_level(bits(4)[~case.inside][0])
