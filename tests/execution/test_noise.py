"""Noise and its mitigation, against a density matrix that is evolved here gate by gate."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

pytestmark = pytest.mark.filterwarnings("ignore:In this run, (the acceptance rate|one drawn level)")
WIRES = ["b", 7]
H1 = ref.random_hamiltonian(np.random.default_rng(2), WIRES)


def model(gate=0.0, readout=0.0, measurement=qml.sample):
    """Depolarising CNOTs, and a readout that relaxes 1 to 0."""
    on_gates = {qml.noise.op_eq("CNOT"): qml.noise.partial_wires(qml.DepolarizingChannel, gate)}
    on_readout = {qml.noise.meas_eq(measurement): qml.noise.partial_wires(qml.AmplitudeDamping, readout)}
    return qml.NoiseModel(on_gates if gate else {}, on_readout if readout else {})


@pytest.fixture(scope="module")
def plans():
    problem = plf.ThermalProblem(0.3 * qml.Z("b") - 0.2 * qml.Z(7), H1, 0.6, WIRES)
    return {
        n: plf.plan(problem, 0.05, evolution="trotter", amplification="none", registers=n) for n in (1, 2)
    }


def depolarised(operation, strength):
    """The final density matrix, with each of X, Y and Z applied with a third of `strength` after CNOTs."""
    wires = operation.wires
    state = np.diag(np.eye(2 ** len(wires))[0]) + 0j
    for gate in ref.expand(operation, lambda op: op.has_matrix):
        matrix = ref.dense(gate, wires)
        state = matrix @ state @ matrix.conj().T
        for wire in gate.wires if gate.name == "CNOT" else ():
            flips = [ref.dense(pauli([wire]), wires) for pauli in (qml.X, qml.Y, qml.Z)]
            state = (1 - strength) * state + strength / 3 * sum(flip @ state @ flip for flip in flips)
    return state


@pytest.mark.parametrize("registers", [1, 2])
def test_noise_with_and_without_shots(plans, registers):
    plan = plans[registers]
    if registers == 2:
        whole = depolarised(plf.ThermalStatePrep(plan), 0.01)
    else:
        weights = np.diag(ref.gibbs(ref.dense(plan.problem.h0, WIRES), 0.6))
        levels = (plf.ThermalStatePrep(plan, sample=bits) for bits in ("00", "01", "10", "11"))
        whole = sum(w * depolarised(level, 0.01) for w, level in zip(weights, levels, strict=True))
    rest = len(whole) // 8
    wanted = np.einsum("icjc->ij", whole.reshape(4, rest, 2, 4, rest, 2)[:, :, 0, :, :, 0])
    result = plf.run(plan, noise=model(0.01))
    assert result.device == "default.mixed" and "does not cover" in repr(result)
    assert np.allclose(result.density_matrix * result.acceptance_rate, wanted)
    assert result.trace_distance > plf.run(plan).trace_distance
    energy = plf.run(plan, noise=model(0.01), shots=20_000, seed=0).expval(H1)
    assert energy == pytest.approx(result.expval(H1), abs=4 * energy.standard_error)


@pytest.mark.parametrize("registers", [1, 2])
@pytest.mark.parametrize("evolution", ["exact", "trotter"])
def test_default_mixed_without_shots(plans, registers, evolution):
    plan = plf.plan(plans[1].problem, 0.05, evolution=evolution, registers=registers)
    mixed, pure = plf.run(plan, device="default.mixed"), plf.run(plan)
    assert np.allclose(mixed.density_matrix, pure.density_matrix)
    assert np.allclose(mixed.reduced_state([7]), pure.reduced_state([7]))
    assert mixed.acceptance_rate == pytest.approx(pure.acceptance_rate)


@pytest.mark.parametrize("registers", [1, 2])
def test_add_noise_reaches_inside_the_templates(plans, registers):
    circuit = plf.ThermalStatePrep(plans[registers], sample="01" if registers == 1 else None)

    @qml.qnode(qml.device("default.mixed", wires=circuit.wires))
    def state():
        qml.apply(circuit)
        return qml.state()

    assert np.allclose(qml.add_noise(state, model(0.01))(), depolarised(circuit, 0.01))


@pytest.mark.parametrize("measurement", [qml.sample, qml.counts, qml.probs, qml.expval])
def test_readout_mitigation_is_exact_for_independent_errors(plans, measurement):
    noise, ideal = model(readout=0.2, measurement=measurement), plf.run(plans[1]).expval(H1)
    assert abs(plf.run(plans[1], noise=noise).expval(H1) - ideal) > 0.02
    assert plf.run(plans[1], noise=noise, mitigation="readout").expval(H1) == pytest.approx(ideal, abs=1e-10)


def test_extrapolation_cancels_noise_to_second_order_in_a_post_selected_ratio(plans):
    def depolarising(strength):
        """On both qubits at once, which commutes with the CNOT, so that a fold's noise is the circuit's."""
        words = [qml.matrix(word, [0, 1]) for word in qml.pauli.pauli_group(2)]
        kraus = [np.sqrt(strength / 16 + (1 - strength) * (j == 0)) * word for j, word in enumerate(words)]
        channel = {qml.noise.op_eq("CNOT"): lambda op, **_: qml.QubitChannel(kraus, op.wires)}
        return qml.NoiseModel(channel, model(readout=0.1).meas_map)

    observable = 0.5 * qml.Z("b") + qml.Y(7)
    ideal = plf.run(plans[1]).expval(observable)
    strong, weak, raw = (
        plf.run(plans[1], noise=depolarising(strength), mitigation=mitigation).expval(observable)
        for strength, mitigation in ((1e-3, "full"), (5e-4, "full"), (1e-3, "readout"))
    )
    assert (strong - ideal) / (weak - ideal) == pytest.approx(8, rel=0.15)
    assert 0 < abs(strong - ideal) < strong.standard_error < abs(raw - ideal)


@pytest.mark.parametrize("mitigation", ["readout", "full"])
def test_error_bars_cover_the_calibration_and_the_extrapolation(mitigation):
    plan = plf.plan(plf.ThermalProblem(qml.Z(0), 1.3 * qml.Z(0), 1.0), 0.01, registers=1)
    ideal, noise = plf.run(plan).expval(qml.Z(0)), model(0.001 if mitigation == "full" else 0, 0.3)
    runs = (plf.run(plan, noise=noise, mitigation=mitigation, shots=2000, seed=seed) for seed in range(40))
    scores = np.array(
        [(found - ideal) / found.standard_error for found in (r.expval(qml.Z(0)) for r in runs)]
    )
    assert abs(scores.mean()) < 0.6 and 0.65 < scores.std() < 1.35


def test_mitigation_with_sampled_levels(plans):
    exact = plf.run(plans[1], device="lightning.qubit", draws=3, seed=1).expval(qml.Z(7))
    mitigated = plf.run(plans[1], noise=model(readout=0.1), mitigation="full", draws=3, seed=1).expval(
        qml.Z(7)
    )
    assert (mitigated, mitigated.standard_error) == pytest.approx((exact, exact.standard_error))


@pytest.fixture(scope="module")
def trained():
    problem = ref.chain_problem(2)
    return plf.plan(problem, 0.05, unitary=plf.train_unitary(problem, 0.05).unitary, registers=1)


def test_full_mitigation_on_a_fake_ibm_machine(trained, optional, mocker):
    compiled = mocker.spy(optional("pennylane_qiskit.qiskit_device").QiskitDevice, "compile_circuits")
    h1 = trained.problem.h1
    ideal, raw = plf.run(trained).expval(h1), plf.run(trained, device="qiskit.fake-ibm", seed=0).expval(h1)
    before = len(compiled.spy_return_list)
    result = plf.run(trained, device="qiskit.fake-ibm", mitigation="full", seed=0, shots=30_000)
    # The first circuit only finds the layout. Then come the bare readout, the echo, and the folds.
    sent = [circuit for [circuit] in compiled.spy_return_list[before + 1 :]]
    calibration, echoes, circuits = sent[:2], sent[2:4], sent[4:]
    assert abs(result.expval(h1) - ideal) < 0.1 < abs(raw - ideal) / 2

    cnots = np.reshape([circuit.count_ops()["cx"] for circuit in circuits], (3, 4))
    assert np.array_equal(cnots, np.outer([1, 3, 5], cnots[0]))
    assert {echo.count_ops()["cx"] for echo in echoes} <= set(2 * cnots[0])
    assert "noise floor" not in repr(result)

    def read_qubits(circuit):
        pairs = ((step.clbits[0], step.qubits[0]) for step in circuit.data if step.name == "measure")
        return frozenset((circuit.find_bit(bit).index, circuit.find_bit(qubit).index) for bit, qubit in pairs)

    assert len(set(map(read_qubits, [*calibration, *echoes, *circuits]))) == 1


def test_aers_transpiler_keeps_the_folds(trained, optional, mocker):
    compiled = mocker.spy(optional("pennylane_qiskit.qiskit_device_legacy").QiskitDeviceLegacy, "compile")
    plf.run(trained, device="qiskit.aer", mitigation="zne", shots=2000, seed=0)
    pairs = [circuit.size(lambda step: len(step.qubits) == 2) for circuit in compiled.spy_return_list]
    echoes, pairs = pairs[2:4], pairs[4:]
    assert set(echoes) <= {2 * count for count in pairs[:4]}
    assert np.array_equal(np.reshape(pairs, (3, 4)), np.outer([1, 3, 5], pairs[:4])) and min(pairs) > 0


def test_routing_keeps_each_bit_with_its_wire(plans, optional):
    optional("pennylane_qiskit")
    from qiskit.providers.fake_provider import GenericBackendV2

    line = GenericBackendV2(6, coupling_map=[[j, j + 1] for j in range(5)], noise_info=False, seed=0)
    line.set_options(seed_simulator=5)
    device = qml.device("qiskit.remote", wires=5, backend=line, seed_transpiler=0)
    observable = qml.Z("b") - 2 * qml.Y(7)
    found = plf.run(plans[2], device=device, shots=20_000, mitigation="readout", seed=0).expval(observable)
    assert found == pytest.approx(plf.run(plans[2]).expval(observable), abs=4 * found.standard_error)
    assert line.options.seed_simulator == 5 and len(device.wires) == 5


def test_a_model_that_adds_nothing_warns(plans):
    idle = qml.NoiseModel({qml.noise.op_eq("CZ"): qml.noise.partial_wires(qml.BitFlip, 0.1)})
    with pytest.warns(UserWarning, match="`noise` adds nothing.*CNOT"):
        plf.run(plans[1], noise=idle)


def test_an_unknown_compiler_warns(plans):
    class Machine(qml.devices.DefaultQubit):
        name = "machine"

    with pytest.warns(UserWarning, match="may cancel the folds"):
        assert "may cancel" in repr(plf.run(plans[1], device=Machine(), shots=500, mitigation="zne"))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"noise": 0.1}, TypeError, "`noise` must be a NoiseModel"),
        ({"noise": model(0.1), "device": "lightning.qubit"}, ValueError, "`device` must apply channels"),
        ({"mitigation": "all"}, ValueError, "`mitigation` must be one of"),
        ({"noise": model(0.1), "evolution": "exact"}, ValueError, "evolution='trotter'"),
        ({"noise": model(readout=0.99), "mitigation": "readout"}, ValueError, "at least 0.1"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        plf.prepare(ref.chain_problem(2), 0.1, **options)


@pytest.mark.parametrize("shots", [300, 2000, 3000])
def test_a_perfect_readout_is_left_alone(plans, shots):
    found = plf.run(plans[1], device="default.mixed", shots=shots, mitigation="readout", seed=0).expval(H1)
    assert abs(found - plf.run(plans[1]).expval(H1)) < 4 * found.standard_error < 1


def on_cnots(channel, strength):
    return qml.NoiseModel({qml.noise.op_eq("CNOT"): qml.noise.partial_wires(channel, strength)})


@pytest.mark.parametrize(
    ("channel", "strength", "shots"),
    [
        (qml.DepolarizingChannel, 0.06, 10_000),
        (qml.DepolarizingChannel, 0.5, None),
        (qml.AmplitudeDamping, 0.4, 10_000),
    ],
)
def test_extrapolation_says_when_it_is_near_the_noise_floor(trained, channel, strength, shots):
    h1 = trained.problem.h1
    with pytest.warns(UserWarning, match="too near the noise floor"):
        result = plf.run(trained, noise=on_cnots(channel, strength), mitigation="zne", shots=shots, seed=0)
    energy = result.expval(h1)
    assert "too near the noise floor" in repr(result)
    assert 0.3 < abs(energy - plf.run(trained).expval(h1)) < 2 * energy.standard_error


@pytest.mark.parametrize(("mitigation", "shots"), [("zne", 10_000), ("full", 10_000), ("zne", 50)])
def test_extrapolation_of_weak_noise_is_left_alone(trained, mitigation, shots):
    noise = qml.NoiseModel(model(0.005).model_map, model(readout=0.2).meas_map)
    result = plf.run(trained, noise=noise, mitigation=mitigation, shots=shots, seed=0)
    assert result.expval(qml.Z(0)).standard_error < 8 / np.sqrt(shots)
    assert "noise floor" not in repr(result)


def flip_both(_, **__):
    for wire in (0, 1):
        qml.BitFlip(0.1, wire)


FLIP = qml.noise.partial_wires(qml.BitFlip, 0.1)
SAMPLE, EXPVAL = qml.noise.meas_eq(qml.sample), qml.noise.meas_eq(qml.expval)


@pytest.mark.parametrize(
    "rules",
    [
        {SAMPLE: flip_both},
        {SAMPLE: FLIP},
        {SAMPLE: FLIP, EXPVAL: FLIP},
        {SAMPLE: flip_both, EXPVAL: flip_both, qml.noise.meas_eq(qml.probs): flip_both},
        {SAMPLE: lambda measurement, **_: qml.BitFlip(0.1, measurement.wires)},
        {EXPVAL & qml.noise.wires_in([0, 1]): flip_both},
        {EXPVAL & qml.noise.wires_eq([0, 1]): FLIP},
        {qml.noise.wires_eq(0) | qml.noise.wires_eq(1): flip_both},
        {SAMPLE & qml.noise.wires_in(0): FLIP, SAMPLE & qml.noise.wires_in(1): FLIP},
    ],
)
def test_each_readout_gets_its_noise_once(trained, rules):
    both, ideal = qml.Z(0) @ qml.Z(1), plf.run(trained)
    result = plf.run(trained, noise=qml.NoiseModel({}, rules))
    assert "not applied" not in repr(result)
    if result.acceptance_rate == pytest.approx(ideal.acceptance_rate):
        assert result.expval(both) == pytest.approx(0.8**2 * ideal.expval(both))
    else:  # The rule flips the ancilla too, so PennyLane's own reading of one such rule is the reference.
        assert result.expval(both) == pytest.approx(parity_by_add_noise(trained, {SAMPLE: FLIP}))


def parity_by_add_noise(plan, rules):
    """⟨Z0Z1⟩ after the channels that PennyLane puts before a sample of all the wires."""
    weights, total = np.diag(ref.gibbs(ref.dense(plan.problem.h0, [0, 1]), plan.problem.beta)).real, 0
    for weight, bits in zip(weights, ("00", "01", "10", "11"), strict=True):
        tape = qml.tape.QuantumScript(
            [plf.ThermalStatePrep(plan, sample=bits)], [qml.sample(wires=plan.wires)]
        )
        [noisy], _ = qml.add_noise(tape, qml.NoiseModel({}, rules))
        exact = noisy.copy(measurements=[qml.probs(wires=plan.wires)])
        total += weight * qml.execute([exact], qml.device("default.mixed"))[0][::2]
    return total @ [1, -1, -1, 1] / total.sum()


def test_two_rules_for_one_measurement_both_act_as_in_pennylane(trained):
    rules = {
        SAMPLE: flip_both,
        qml.noise.wires_in([0, 1, 2]): qml.noise.partial_wires(qml.AmplitudeDamping, 0.2),
    }
    found = plf.run(trained, noise=qml.NoiseModel({}, rules)).expval(qml.Z(0) @ qml.Z(1))
    assert found == pytest.approx(parity_by_add_noise(trained, rules))


@pytest.mark.parametrize("other", [EXPVAL, qml.noise.meas_eq(qml.var)])
def test_a_readout_rule_that_is_left_out_warns(trained, other):
    rules, both = {SAMPLE: flip_both, other: qml.noise.partial_wires(qml.BitFlip, 0.3)}, qml.Z(0) @ qml.Z(1)
    with pytest.warns(UserWarning, match="readout rule .* is not applied.*qml.sample"):
        result = plf.run(trained, noise=qml.NoiseModel({}, rules))
    assert result.expval(both) == pytest.approx(0.8**2 * plf.run(trained).expval(both))
