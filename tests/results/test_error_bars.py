"""Standard errors where a sample can miss what matters: rare levels, and few or equal shots."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.circuits.levels import all_bits
from pl_fluct.execution import draws, level_weights

pytestmark = pytest.mark.filterwarnings("error:In this run")
Z = qml.Z
LIGHTNING = {"device": "lightning.qubit"}


def frustrated(sites):
    """The coupling turns spin 0 against its field, so the level that matters has 3e-4 of ρ0."""
    return qml.sum(*(Z(j) for j in range(sites)), Z(0), 1.5 * Z(1), 3 * Z(0) @ Z(1))


FRUSTRATED_Z0 = np.average([1, 1, -1, -1], weights=np.exp(-2 * np.array([7.5, -3.5, -2.5, -1.5])))


def one_register(h1, beta, epsilon, h0=None, **options):
    return plf.plan(plf.ThermalProblem(h0, h1, beta), epsilon, registers=1, **options)


def scores(estimates, truth):
    return np.array([(estimate - truth) / estimate.standard_error for estimate in estimates])


@pytest.fixture(scope="module")
def rare():
    return one_register(frustrated(9), 2.0, 0.01)


def test_a_rare_level_that_holds_the_accepted_weight(rare):
    result = plf.run(rare, seed=0, **LIGHTNING)
    found, pooled = result.expval(Z(0)), plf.run(rare).expval(Z(0))
    assert abs(found - pooled) < 3 * found.standard_error < 1e-3
    assert abs(found - FRUSTRATED_Z0) < 2 * rare.error_bound and round(FRUSTRATED_Z0, 4) == 0.7336
    assert result.acceptance_rate == pytest.approx(rare.success_probability, rel=1e-4)
    assert rare.draw(1000, seed=0)[:, 0].mean() > 0.99


@pytest.mark.parametrize(("shots", "widest"), [(20_000, 1.5), (300_000, 0.12)])
def test_the_rare_level_with_shots(rare, shots, widest):
    runs = [plf.run(rare, shots=shots, draws=40, seed=seed, **LIGHTNING) for seed in range(3)]
    estimates = [run.expval(Z(0)) for run in runs]
    assert np.abs(scores(estimates, FRUSTRATED_Z0)).max() < 3
    assert max(estimate.standard_error for estimate in estimates) < widest
    for run, estimate in zip(runs, estimates, strict=True):
        assert estimate == pytest.approx(1 - 2 * run.samples[:, 0].mean())
        assert run.acceptance_rate == len(run.samples) / shots


@pytest.mark.parametrize("shots", [None, 2000])
def test_rare_flips_in_a_cold_chain_are_covered_for_every_seed(shots):
    h1 = qml.sum(*(Z(j) for j in range(9)), *(-0.05 * Z(j) @ Z(j + 1) for j in range(8)))
    plan = one_register(h1, 3.0, 1e-3)
    runs = [plf.run(plan, shots=shots, draws=12, seed=seed, **LIGHTNING) for seed in range(30)]
    for observable in (Z(0), Z(4), h1):
        estimates = [run.expval(observable) for run in runs]
        assert np.abs(scores(estimates, plf.run(plan).expval(observable))).max() < 3
        assert max(estimate.standard_error for estimate in estimates) < 0.04


def random_plan(start):
    rng, wires = np.random.default_rng(4), ["b", 7, "0'", 2, "q"]
    h1 = 0.5 * ref.random_hamiltonian(rng, wires)
    starts = {
        "fields": None,
        "hot": 0,
        "diagonal": Z("b") @ Z(7) - 0.7 * Z(2) + 2 * qml.I(7),
        "general": 0.5 * ref.random_hamiltonian(rng, wires),
    }
    drive = qml.CRX(0.9, wires[:2]) @ qml.IsingXY(0.7, wires[1:3]) @ qml.RX(0.5, "q")
    problem = plf.ThermalProblem(starts[start], h1, 1.0, wires)
    return plf.plan(problem, 0.01, unitary=drive, registers=1, evolution="exact")


@pytest.mark.parametrize("start", ["fields", "hot", "diagonal", "general"])
def test_the_reweighted_draws_are_unbiased_for_any_h0(start):
    plan, rows = random_plan(start), all_bits(5).astype(bool)
    levels = plan.preparation.levels
    states = [
        ref.final_state(
            [
                plf.ThermalStatePrep(plan, sample=row),
            ],
            plan.wires,
        )
        for row in rows.astype(int)
    ]
    accepted = levels.probabilities() * np.linalg.norm(np.array(states)[:, ::2], axis=1) ** 2
    estimated = np.exp(level_weights.accepted_weights(plan).log_weights(rows))
    assert np.abs(accepted / accepted.sum() - estimated).sum() / 2 <= plan.error_bound

    rng, shares = np.random.default_rng(0), np.zeros((400, 32))
    for own in shares:
        for circuit in draws.Draws(plan, None, 12, rng).starts(rng):
            own[int("".join(map(str, circuit.level)), 2)] = circuit.share
    for values in (np.ones(32), accepted / levels.probabilities(), rng.normal(size=32)):
        sums = shares @ values
        assert sums.mean() == pytest.approx(levels.probabilities() @ values, abs=4 * sums.std() / 20)


@pytest.mark.parametrize("start", ["fields", "hot"])
def test_the_matrix_product_gives_the_same_weights_as_the_eigenvectors(start):
    plan, rows = random_plan(start), all_bits(5).astype(bool)
    chain, listed = level_weights._ChainWeights(plan), level_weights._ListedWeights(plan)
    wanted = np.exp(listed.log_weights(rows))
    assert np.allclose(np.exp(chain.log_weights(rows)), wanted, atol=1e-4)
    drawn = chain.draw(20_000, np.random.default_rng(0)) @ 2 ** np.arange(5)[::-1]
    assert np.allclose(np.bincount(drawn, minlength=32) / 20_000, wanted, atol=0.012)


def test_a_rare_level_among_too_many_to_list(no_diagonalisation):
    plan = one_register(frustrated(14), 2.0, 0.01)
    for seed in range(2):
        found = plf.run(plan, draws=40, seed=seed, **LIGHTNING).expval(Z(0))
        assert abs(found - FRUSTRATED_Z0) < 3 * found.standard_error + 2 * plan.error_bound < 0.2


@pytest.mark.parametrize("guide", ["none", "wrong"])
def test_weight_that_the_draws_miss_widens_the_error_and_warns(rare, guide, mocker):
    guides = {"none": None, "wrong": rare.preparation.levels}
    mocker.patch.object(draws, "accepted_weights", return_value=guides[guide])
    with pytest.warns(UserWarning, match="raise `draws`"):
        result = plf.run(rare, draws=20, seed=0, **LIGHTNING)
    found = result.expval(Z(0))
    assert 1 < abs(found - FRUSTRATED_Z0) < 2.5 * found.standard_error
    assert "raise `draws`" in repr(result)


@pytest.mark.parametrize("registers", [1, 2])
@pytest.mark.parametrize("shots", [None, 5000])
def test_the_acceptance_is_compared_with_the_plans(registers, shots):
    plan = plf.plan(
        ref.chain_problem(2), 0.05, evolution="trotter", amplification="none", registers=registers
    )

    class Faulty(qml.devices.DefaultQubit):
        """It turns the ancilla before the readout."""

        def execute(self, circuits, execution_config=None):
            turn = qml.RY(1.0, plan.ancilla_wires[0])
            turned = [tape.copy(operations=[*tape.operations, turn]) for tape in circuits]
            return super().execute(turned, execution_config)

    assert "acceptance rate is" not in repr(plf.run(plan, device="default.qubit", shots=shots, seed=0))
    with pytest.warns(UserWarning, match="acceptance rate is .* where the plan's is .*has no noise"):
        assert "where the plan's is" in repr(plf.run(plan, device=Faulty(plan.wires, seed=0), shots=shots))
    noise = qml.NoiseModel({}, {qml.noise.meas_eq(qml.sample): qml.noise.partial_wires(qml.BitFlip, 0.4)})
    with pytest.warns(UserWarning, match="where the plan's is .*noise has changed the state"):
        assert "noise has changed" in repr(plf.run(plan, noise=noise, shots=shots, seed=0))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"amplification": "fixed-point"},
        {"amplification": "none", "evolution": "qubitization"},
        {"amplification": "none", "analysis": "tensor"},
        {"analysis": "tensor"},
        {"amplification": "none", "series": "window", "cutoff": "best", "analysis": "bounds"},
        {"registers": 1, "analysis": "tensor"},
    ],
    ids=str,
)
def test_a_sound_run_agrees_with_its_plan(options):
    plan = plf.plan(ref.chain_problem(2), 0.02, **options)
    for run in ({}, {"shots": 3000, "seed": 0}):
        assert plf.run(plan, **run).notes == plan.notes


@pytest.mark.parametrize("shots", [5, 40, 300])
def test_equal_shots_do_not_give_an_error_of_zero(shots):
    h1 = Z(0) + Z(1) + Z(2) - 0.1 * Z(0) @ Z(1)
    plan = plf.plan(plf.ThermalProblem(None, h1, 2.0), 0.01)
    runs = [plf.run(plan, shots=shots, seed=seed) for seed in range(40)]
    for observable in (Z(0), h1):
        estimates = [run.expval(observable) for run in runs]
        assert np.abs(scores(estimates, plf.run(plan).expval(observable))).max() < 3
    assert runs[0].acceptance_rate == 1 and 0 < runs[0].acceptance_rate.standard_error <= 2 / shots
    assert runs[0].expval(3 * qml.I(0)).standard_error == 0
