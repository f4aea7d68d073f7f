"""An H0 that couples sites: its moments by tensor networks, and its compiled circuit as U0."""

import functools
import json

import large_reference
import numpy as np
import pennylane as qml
import pytest
import reference as ref
from scipy.linalg import expm

import pl_fluct as plf

WIRES = [*ref.ODD_WIRES, 3]


def direct(h, beta, epsilon, **options):
    return plf.thermal_plan(h, beta, epsilon, method="direct", steps=0, progress=False, **options)


@functools.cache
def perturbed():
    h0 = ref.random_hamiltonian(np.random.default_rng(3), ref.ODD_WIRES, scale=0.3)
    h1 = h0 + 0.4 * qml.Y([7]) + 0.2 * qml.X(["b"]) @ qml.Z([7]) + 2 * qml.I([7])
    return plf.ThermalProblem(h0, h1, 1.0), h1, direct(h0, 1.0, 0.002)


@pytest.mark.parametrize("seed", range(3))
def test_the_moments_agree_with_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    h0, h1 = (ref.random_hamiltonian(rng, WIRES, scale=0.3) for _ in range(2))
    gate = qml.QubitUnitary(ref.random_unitary(rng, 4), WIRES[1:3]) if seed else None
    problem, orders = plf.ThermalProblem(h0, h1, 0.8), [-1.5, 0.5, 2, 3]
    found = plf.work_moments(problem, orders, gate, analysis="tensor")
    matrices = [ref.dense(one, problem.wires) for one in (h0, h1)]
    work, forward, _ = ref.transitions(*matrices, 0.8, gate and ref.dense(gate, problem.wires))
    free_energy = -np.log(forward @ np.exp(-0.8 * work)) / 0.8
    exact = [np.log(forward @ np.exp(-order * 0.8 * (work - free_energy))) for order in orders]
    assert (np.abs(found.log_values - exact) <= found.uncertainties + 1e-9).all() and found.converged.all()
    assert abs(found.free_energy_difference - free_energy) <= found.free_energy_uncertainty + 1e-9 < 1e-3


def test_a_long_chain_agrees_with_free_fermions(no_diagonalisation):
    before, after = large_reference.XYChain(16, 0), large_reference.XYChain(16, 0)
    after._initial, after._target = before._target, before._target.copy()
    after._target[16, 17] -= 0.8j  # A field of 0.4 more on site 8.
    after._target[17, 16] += 0.8j
    problem = plf.ThermalProblem(before.h1, before.h1 + 0.4 * qml.Z(8), 0.7)
    found = plf.work_moments(problem, [-1, 2, 3])
    exact = [after.log_moment(order, 0.7) for order in found.orders]
    assert (np.abs(found.log_values - exact) <= found.uncertainties + 1e-8).all() and found.converged.all()

    plan = plf.plan(problem, 0.1, u0=direct(before.h1, 0.7, 0.003))
    result = plf.run(plan)
    assert plan.analysis == "tensor" and any(note.startswith("in `u0`") for note in plan.notes)
    assert result.trace_distance <= plan.error_bound <= 0.1
    entropy = result.entropy()
    assert entropy.low <= after.entropy(0.7) <= entropy.high and abs(entropy - after.entropy(0.7)) < 0.1


@pytest.mark.parametrize(
    "options",
    [{}, {"evolution": "trotter"}, {"analysis": "tensor"}, {"analysis": "tensor", "evolution": "trotter"}],
)
def test_a_direct_plan_serves_as_u0(options, tmp_path):
    problem, h1, start = perturbed()
    plan = plf.plan(problem, 0.1, u0=start, amplification="none", **options)
    state = ref.success_branch(plan)
    exact = ref.thermofield(ref.dense(h1, plan.system_wires), 1.0)
    state /= np.linalg.norm(state)
    assert np.linalg.norm(state - np.vdot(exact, state) * exact) <= plan.error_bound <= 0.1
    assert plf.run(plan).trace_distance <= plan.error_bound and len(plan.ancilla_wires) == 1
    if "evolution" in options:
        assert plf.to_openqasm(plan).count("\ncx ") == plan.resources().two_qubit_gates
    plan.save(tmp_path / "plan.json")
    assert plf.Plan.load(tmp_path / "plan.json") == plan
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 4


@pytest.mark.parametrize("analysis", ["dense", "tensor"])
def test_the_error_of_u0_counts(analysis):
    problem, _, _ = perturbed()
    with pytest.raises(ValueError, match="`u0` must prepare"):
        plf.plan(
            problem,
            0.05,
            u0=direct(problem.h0, 1.0, 0.05, max_cnots=4, wires=problem.wires),
            analysis=analysis,
        )


def test_u0_must_be_for_this_h0():
    problem, h1, start = perturbed()
    with pytest.raises(ValueError, match="whose h1 is this problem's h0"):
        plf.plan(plf.ThermalProblem(h1, problem.h0, 1.0, problem.wires), 0.1, u0=start)
    with pytest.raises(ValueError, match="beta"):
        plf.ThermoFieldPrep(problem.h0, 2.0, start.system_wires, start.copy_wires, u0=start)


@pytest.mark.parametrize("given", ["epsilon", "u0"])
def test_the_template_compiles_an_interacting_h0(given):
    h0, copy = ref.random_hamiltonian(np.random.default_rng(1), ref.ODD_WIRES[:3]), ["x", "y", "z"]
    option = (
        {"epsilon": 0.03} if given == "epsilon" else {"u0": direct(h0, 1.0, 0.03, wires=ref.ODD_WIRES[:3])}
    )
    prepare = plf.ThermoFieldPrep(h0, 1.0, ref.ODD_WIRES[:3], copy, **option)
    exact = expm(-ref.dense(h0, ref.ODD_WIRES[:3]) / 2).ravel()
    overlap = np.vdot(exact, ref.final_state([prepare], prepare.wires)) / np.linalg.norm(exact)
    assert overlap.real >= np.sqrt(1 - 0.03**2) and "QubitUnitary" not in ref.gate_counts(prepare)


def test_the_template_at_any_length(no_diagonalisation, mocker):
    h0, labels = plf.models.ising(16, coupling=0.2), np.random.default_rng(0).permutation(16).tolist()
    h0 = qml.map_wires(h0, dict(enumerate(labels)))

    @qml.qnode(qml.device("fluct.tensor"))
    def energy():
        plf.ThermoFieldPrep(h0, 1.0, range(16), range(16, 32), epsilon=0.1)
        return qml.expval(h0)

    chain = large_reference.XYChain(16, 0)
    chain._target = chain._generator(np.ones(16), np.full(15, -0.2), np.zeros(15))
    first = energy()
    assert first == pytest.approx(chain.energy(1.0), abs=0.2)
    mocker.patch("pl_fluct.templates.thermofield_prep.Compiler", side_effect=AssertionError)
    assert energy() == first
    with pytest.raises(ValueError, match="`epsilon` must be given"):
        plf.ThermoFieldPrep(h0, 1.0, range(16), range(16, 32))
