import pickle

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

WIRES = ["b", 7, "c"]
H1 = ref.random_hamiltonian(np.random.default_rng(0), WIRES, scale=0.3)
PROBLEM = plf.ThermalProblem(None, H1, 1.0, WIRES)
EXACT = ref.gibbs(ref.dense(H1, WIRES), 1.0)


@pytest.mark.parametrize(
    "device",
    [
        "default.qubit",
        "lightning.qubit",
        qml.device("default.qubit"),
        qml.device("lightning.qubit", wires=8),
        qml.device("fluct.qubit", wires=["anc0", "spare", "c'", "7'", "b'", "c", 7, "b"]),
    ],
)
def test_the_result_on_any_simulator(device):
    result = plf.prepare(PROBLEM, 0.01, device=device, amplification="none")
    assert result.trace_distance == pytest.approx(ref.trace_distance(result.density_matrix, EXACT))
    assert 1e-5 < result.trace_distance <= result.plan.error_bound
    assert result.acceptance_rate == pytest.approx(result.plan.success_probability)
    observable = qml.Y("c") @ qml.X("b") + 2 * qml.I(7)
    assert result.expval(observable) == pytest.approx(
        np.trace(ref.dense(observable, WIRES) @ result.density_matrix)
    )


def test_the_default_device_and_the_report():
    result = plf.prepare(PROBLEM, 0.01)
    assert result.device == "fluct.qubit"
    assert f"trace_distance  : {result.trace_distance:.6g}" in repr(result)
    with pytest.raises(ValueError, match="`op` must act only on"):
        result.expval(qml.Z("b'"))


def test_standard_errors_describe_the_scatter():
    plan = plf.plan(PROBLEM, 0.01, amplification="none")
    exact = plf.run(plan).expval(H1)
    results = [plf.run(plan, shots=2000, seed=seed) for seed in range(60)]
    for estimates, mean in (
        ([result.expval(H1) for result in results], exact),
        ([result.acceptance_rate for result in results], plan.success_probability),
    ):
        scores = [(estimate - mean) / estimate.standard_error for estimate in estimates]
        assert abs(np.mean(scores)) < 0.45
        assert 0.7 < np.std(scores) < 1.3


def test_a_sampled_result():
    first, again = (plf.prepare(PROBLEM, 0.05, shots=500, seed=3) for _ in range(2))
    assert first.samples.shape == (500, 3)
    assert first.expval(H1) == again.expval(H1)
    assert pickle.loads(pickle.dumps(first.expval(H1))).standard_error == first.expval(H1).standard_error
    assert first.trace_distance is None
    with pytest.raises(ValueError, match="needs the state vector"):
        _ = first.density_matrix


def test_no_accepted_shot_is_an_error():
    with pytest.raises(ValueError, match="None of the 3 `shots` was accepted"):
        plf.prepare(ref.chain_problem(4), 0.005, series="paper", amplification="none", shots=3, seed=0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"shots": 0}, ValueError, "`shots` must be at least 1"),
        ({"shots": 10**9}, ValueError, "`shots` must be at most"),
        ({"shots": 1.5}, TypeError, "`shots` must be an integer"),
        ({"device": "fast.qubit"}, ValueError, "`device` must be a TOML profile or one of"),
        ({"device": 3}, TypeError, "`device` must be a device name"),
        ({"device": "reference.qubit"}, ValueError, "`shots` must be given"),
        ({"device": qml.device("default.qubit", wires=3)}, ValueError, "at least 7 wires"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        plf.prepare(PROBLEM, 0.1, **options)
