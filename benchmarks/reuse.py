"""Long chains on a few qubits that are used again: under noise, on a fake backend, and at 1,000 sites."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
from common import Targets, timed
from hardware import noisy_near
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeMarrakesh

import pl_fluct as plf
from pl_fluct.execution.reuse.noise_of_device import two_qubit_depolarising

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from large_reference import XYChain

BETA, MOST_QUBITS = 1.0, 5


def free_fermion_energy(sites: int) -> float:
    """That of `models.ising`."""
    modes = np.linalg.eigvalsh(
        XYChain._generator(np.ones(sites), np.full(sites - 1, -0.5), np.zeros(sites - 1))
    )
    return -(modes * np.tanh(BETA * modes / 2)).sum() / 4


def check_size(targets: Targets, name: str, plan: plf.Plan) -> None:
    used = plan.resources()
    figure = f"{used.qubits}, with {used.two_qubit_gates:,} CNOTs and {used.resets:,} resets"
    targets.check(f"{name}, qubits", figure, used.qubits <= MOST_QUBITS)


def under_noise(targets: Targets) -> None:
    h1, exact = plf.models.ising(30), free_fermion_energy(30)
    noise = qml.NoiseModel(
        {qml.noise.op_eq("CNOT"): lambda gate, **_: two_qubit_depolarising(0.003, gate.wires)}
    )
    seconds, budgets = timed(lambda: plf.choose_budget(h1, BETA, noise=noise, progress=False))
    print(f"{budgets}\nchosen in {seconds:.0f} s")
    check_size(targets, "30 sites", budgets.plan)
    for mitigation, most in ((None, 0.016), ("full", 0.005)):
        off = abs(plf.run(budgets.plan, noise=noise, mitigation=mitigation).expval(h1) / exact - 1)
        targets.check(f"30 sites, mitigation={mitigation}", f"off by {off:.2%}", off <= most)
        energy = plf.run(budgets.plan, noise=noise, mitigation=mitigation, shots=100_000, seed=0).expval(h1)
        print(f"  from 100,000 shots {energy!r}, exact {exact:.4f}")


def on_a_fake_backend(targets: Targets) -> None:
    h1, exact, backend = plf.models.ising(30), free_fermion_energy(30), FakeMarrakesh()
    whole = qml.device("qiskit.remote", wires=MOST_QUBITS, backend=backend)
    budgets = plf.choose_budget(h1, BETA, device=whole, connectivity="line", progress=False)
    print(budgets)
    plan = budgets.plan
    check_size(targets, "FakeMarrakesh", plan)
    compiled = transpile(QuantumCircuit.from_qasm_str(plf.to_openqasm(plan)), backend, seed_transpiler=0)
    added = compiled.num_nonlocal_gates() - plan.resources().two_qubit_gates
    targets.check("FakeMarrakesh, two-qubit gates that the transpiler adds", str(added), added <= 0)
    layout = compiled.layout.initial_index_layout(filter_ancillas=True)
    device = qml.device(
        "qiskit.remote", len(layout), backend=noisy_near(backend, layout), initial_layout=layout
    )
    print(f"exact {exact:.3f}, without noise {plf.run(plan).expval(h1):.3f}")
    for name in (None, "readout", "zne", "full"):
        energy = plf.run(plan, device=device, shots=10_000, mitigation=name, seed=0).expval(h1)
        print(f"FakeMarrakesh, {name}: {energy!r}, off by {abs(energy / exact - 1):.1%}", flush=True)


def interval_from_shots(plan: plf.Plan, device: str | None) -> plf.Bounded:
    """The energy, within three standard errors and what the bound allows."""
    return plf.run(plan, device=device, shots=1000, seed=0).expval_with_interval(plan.problem.h1)


def a_thousand_sites(targets: Targets) -> None:
    h1, exact = plf.models.ising(1000), free_fermion_energy(1000)
    planning, plan = timed(lambda: plf.thermal_plan(h1, BETA, method="direct", reuse="all", progress=False))
    check_size(targets, "1,000 sites", plan)
    print(f"planned in {planning:.0f} s, with the bound {plan.error_bound:.4f}")
    for device in (None, "qiskit.aer"):
        seconds, energy = timed(partial(interval_from_shots, plan, device))
        targets.check(
            f"1,000 sites on {device}, energy",
            f"{energy}, exact {exact:.2f}",
            energy.low <= exact <= energy.high,
        )
        targets.check(f"1,000 sites on {device}, time", f"{seconds:.0f} s", seconds <= 75)


if __name__ == "__main__":
    found = Targets()
    for part in (under_noise, on_a_fake_backend, a_thousand_sites):
        part(found)
    found.finish()
