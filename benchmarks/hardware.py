"""Short circuits: their CNOTs, one register at 16 sites, and mitigation. It needs `make backends`."""

from __future__ import annotations

import numpy as np
import pennylane as qml
from common import EPSILON, Targets, chain, timed
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

import pl_fluct as plf

SEEDS = range(3)
ROWS = (  # sites, zz, ε, registers, the most CNOTs
    (2, 0.0, 0.05, 1, 15),
    (4, 0.0, 0.05, 1, 46),
    (6, 0.0, 0.05, 1, 109),
    (6, 0.0, 0.005, 1, 357),
    (6, 0.0, 0.005, 2, 4_966),
    (6, 0.3, 0.005, 1, 1_488),
    (6, 0.3, 0.005, 2, 29_908),
)
MITIGATIONS = (None, "readout", "zne", "full")


def trained(sites: int, zz: float, epsilon: float, registers: int, seed: int = 0) -> plf.Plan:
    problem = chain(sites, zz)
    unitary = plf.train_unitary(problem, epsilon, seed=seed, progress=False).unitary
    return plf.plan(problem, epsilon, unitary=unitary, evolution="trotter", registers=registers)


def counts(targets: Targets) -> None:
    couplings = FakeMarrakesh().coupling_map
    for *row, most in ROWS:
        for seed in SEEDS:
            plan = trained(*row, seed)
            cost, result = plan.resources(), plf.run(plan, device="lightning.qubit")
            figure = (
                f"{cost.two_qubit_gates} CNOTs of {most}, depth {cost.two_qubit_depth}, "
                f"{cost.routed_two_qubit_gates(couplings)} routed, {cost.t_gates} T, "
                f"accepts {result.acceptance_rate:.3f}"
            )
            met = cost.two_qubit_gates <= most and result.trace_distance <= plan.error_bound
            targets.check(f"sites, zz, ε, registers = {row}, seed {seed}", figure, met)


def sixteen_sites(targets: Targets) -> None:
    sites = 16
    h1 = plf.models.ising(sites)
    planning, plan = timed(lambda: plf.thermal_plan(h1, 1.0, EPSILON, registers=1, progress=False))
    running, energy = timed(lambda: plf.run(plan, device="lightning.qubit", seed=0).expval(h1))
    # By Jordan and Wigner, the modes' energies are twice the singular values of this matrix.
    modes = np.linalg.svd(np.eye(sites) - 0.5 * np.eye(sites, k=1), compute_uv=False)
    exact = -modes @ np.tanh(modes)
    # A state at the trace distance d moves ⟨H1⟩ by at most 2‖H1‖·d, and ‖H1‖ is the sum of those values.
    allowed = 2 * modes.sum() * plan.error_bound + 3 * energy.standard_error
    figure = (
        f"{energy!r} against {exact:.4f}, all levels {plf.run(plan).expval(h1):.4f}; "
        f"{plan.resources().two_qubit_gates} CNOTs, accepts {plan.success_probability:.3f}, "
        f"{planning:.0f} s to plan and {running:.0f} s to run"
    )
    targets.check("16 sites on lightning.qubit", figure, abs(energy - exact) <= allowed)


def is_near_the_floor(result: plf.SampledResult) -> bool:
    return any("noise floor" in note for note in result.notes)


def mitigation(targets: Targets) -> None:
    plan = trained(2, 0.0, 0.05, 1)
    h1 = plan.problem.h1
    ideal = plf.run(plan).expval(h1)
    alarms = 0
    for name in MITIGATIONS:
        results = [plf.run(plan, device="qiskit.fake-ibm", mitigation=name, seed=s) for s in range(10)]
        found = [result.expval(h1) for result in results]
        alarms += sum(map(is_near_the_floor, results))
        scatter = np.std(found, ddof=1)
        print(f"FakeManilaV2, {name}: {found[0]!r}, mean {np.mean(found):.3f}, scatter {scatter:.3f}")
    worst = max(abs(energy - ideal) for energy in found)
    targets.check("full mitigation, ten seeds", f"at most {worst:.3f} from {ideal:.3f}", worst <= 0.1)
    targets.check("FakeManilaV2 is above the noise floor", f"{alarms} alarms", not alarms)


def noisy_near(backend: FakeMarrakesh, layout: list[int]) -> AerSimulator:
    """With the noise of all 156 qubits, each circuit takes 12 s. No swap goes further than two couplings."""
    near = set(np.flatnonzero(backend.coupling_map.distance_matrix[layout].min(axis=0) <= 2).tolist())
    noise = NoiseModel(backend.operation_names)
    for name, qubits, error in basic_device_gate_errors(target=backend.target):
        if near.issuperset(qubits):
            noise.add_quantum_error(error, name, qubits)
    for qubits, error in basic_device_readout_errors(target=backend.target):
        if near.issuperset(qubits):
            noise.add_readout_error(error, qubits)
    return AerSimulator.from_backend(backend, noise_model=noise, seed_simulator=0)


def four_sites(targets: Targets) -> None:
    plan, backend = trained(4, 0.0, 0.05, 1), FakeMarrakesh()
    circuit = QuantumCircuit.from_qasm_str(plf.to_openqasm(plan, sample="1111", measure=True))
    layout = transpile(circuit, backend, seed_transpiler=0).layout.initial_index_layout(filter_ancillas=True)
    machine = noisy_near(backend, layout)
    device = qml.device("qiskit.remote", wires=5, backend=machine, initial_layout=layout, seed_transpiler=0)
    print(f"4 sites without noise: {plf.run(plan).expval(plan.problem.h1):.3f}")
    for name in MITIGATIONS:
        result = plf.run(plan, device=device, shots=10_000, mitigation=name, seed=0)
        print(f"FakeMarrakesh, {name}: {result.expval(plan.problem.h1)!r}", flush=True)
    targets.check("FakeMarrakesh is above the noise floor", "with 'full'", not is_near_the_floor(result))


if __name__ == "__main__":
    found = Targets()
    for part in (counts, sixteen_sites, mitigation, four_sites):
        part(found)
    found.finish()
