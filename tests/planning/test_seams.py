"""A new preparation, or a new source of moments, is one class and one row."""

import sys
import types
from dataclasses import dataclass

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.circuits.circuit import Circuit, Gate
from pl_fluct.planning import tables
from pl_fluct.planning.analyses.moments import MomentAnalysis
from pl_fluct.preparations.base import Caveat, Preparation, PreparationError
from pl_fluct.work.moments import DenseMoments

H1 = plf.models.ising(3, zz=0.3) + 0.2 * qml.X(0) @ qml.Y(2)
PROBLEM = plf.ThermalProblem(None, H1, 0.7)


class Ladder(DenseMoments):
    name, method = "ladder", "a fixed ladder of orders"

    def for_error(self, preparation, epsilon):
        return self.at_orders(preparation.problem, preparation.unitary, np.arange(-8, 11) / 2)


class LadderAnalysis(MomentAnalysis):
    name, source, caveats = "ladder", Ladder(), (Caveat("the moments come from a ladder", True),)


@dataclass(frozen=True)
class Tilted(Preparation):
    """U0 followed by a small turn, whose angle is the `u0` argument."""

    @classmethod
    def captured(cls, u0, default, copy_wires):
        return cls(default.problem, default.unitary, default.as_gates, u0) if isinstance(u0, float) else None

    def record(self, pack_plan):
        return {"tilt": self.given}

    @classmethod
    def unpacked(cls, entry, default, unpack_plan):
        return entry

    @property
    def u0(self):
        return Circuit(2 * self.problem.sites, [*self.ideal.u0.gates, Gate("RX", (0,), self.given)])

    def output(self):
        return self.u0.state().reshape(self.problem.initial.dimension, -1)

    def error(self, *, measured=False):
        return PreparationError(abs(self.given) / 2)


@pytest.fixture(autouse=True)
def _rows(monkeypatch):
    monkeypatch.setitem(sys.modules, "new", types.SimpleNamespace(analysis=LadderAnalysis, tilted=Tilted))
    monkeypatch.setitem(tables.ANALYSES.data, "ladder", "new:analysis")
    monkeypatch.setattr(tables.PREPARATIONS, "data", {"tilt": "new:tilted", **tables.PREPARATIONS.data})


@pytest.mark.parametrize(
    "options",
    [
        {"analysis": "ladder"},
        {"analysis": "ladder", "evolution": "trotter", "amplification": "none"},
        {"u0": 1e-3},
        {"u0": 1e-3, "analysis": "ladder"},
    ],
)
def test_it_plans_runs_and_saves(options, tmp_path):
    plan = plf.plan(PROBLEM, 0.05, **options)
    result = plf.run(plan)
    exact = ref.thermofield(ref.dense(H1, range(3)), 0.7)
    assert np.linalg.norm(result.state - np.vdot(exact, result.state) * exact) <= plan.error_bound <= 0.05
    assert ("the moments come from a ladder" in plan.notes) == ("analysis" in options)
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plan


def test_the_error_of_the_preparation_enters_the_bound():
    with pytest.raises(ValueError, match=r"`u0` must prepare the thermofield double.*up to 0\.25 away"):
        plf.plan(PROBLEM, 0.05, u0=0.5, analysis="ladder")


def test_work_moments_and_the_choice_of_start_take_the_source():
    assert plf.work_moments(PROBLEM, [2], analysis="ladder").analysis == "ladder"
    assert plf.thermal_plan(H1, 0.7, 0.05, analysis="ladder", steps=10, progress=False).analysis == "ladder"
