"""The jobs of a five-site energy with one register, on a stub of a service. Nothing here is hardware.

The stub is lightning.qubit with the range of shots of IonQ Forte on Braket, and it fails any job outside it.
The reference is the same simulator with no rules, where each level is a job with its own number of shots.

    python benchmarks/jobs.py [seeds]
"""

from __future__ import annotations

import re
import sys
import tempfile
from collections.abc import Sequence
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pennylane as qml
import scipy.linalg
from common import Targets

import pl_fluct as plf
from pl_fluct.backends.open_device import Job, OpenDevice

SITES, SHOTS, EPSILON = 5, 4000, 0.05
LEAST, MOST = 100, 5000
H1 = plf.models.ising(SITES)
PROFILE = """device = "lightning.qubit"
[jobs]
remote = true
least_shots = {least}
most_shots = {most}
qubits = {qubits}
"""


class Measured(NamedTuple):
    """Over all the seeds: the shots of each job, and the energies."""

    jobs: list[int]
    energies: list[plf.Estimate]
    cnots: str

    @property
    def mean_jobs(self) -> float:
        return len(self.jobs) / len(self.energies)

    @property
    def standard_error(self) -> float:
        return float(np.mean([energy.standard_error for energy in self.energies]))

    def scores(self, wanted: float) -> np.ndarray:
        return np.array([(energy - wanted) / energy.standard_error for energy in self.energies])


def measure(plan: plf.Plan, device: Path | str, seeds: int) -> Measured:
    jobs, send = [], OpenDevice.sample_batch

    def counted(opened: OpenDevice, batch: Sequence[Job]) -> list[np.ndarray]:
        jobs.extend(job.shots for job in batch)
        if isinstance(device, Path) and not all(LEAST <= job.shots <= MOST for job in batch):
            raise RuntimeError("The service refuses these shots.")
        return send(opened, batch)

    with mock.patch.object(OpenDevice, "sample_batch", counted), redirect_stderr(StringIO()):
        results = [plf.run(plan, device=device, shots=SHOTS, seed=seed) for seed in range(seeds)]
        energies = [result.expval(H1) for result in results]
    longer = re.search(r"has (\d+) CNOTs", repr(results[0]))
    return Measured(jobs, energies, longer[1] if longer else str(plan.resources().two_qubit_gates))


def dense_energy(plan: plf.Plan) -> float:
    """That of the plan's own circuits, from the state of each level, with its weight in ρ0."""
    h0, h1 = (qml.matrix(h, plan.system_wires) for h in (plan.problem.h0, H1))
    weights = np.diag(scipy.linalg.expm(-plan.problem.beta * h0)).real
    state = np.zeros_like(h1, complex)
    for level, weight in enumerate(weights):
        circuit = plf.ThermalStatePrep(plan, sample=f"{level:0{SITES}b}")
        tape = qml.tape.QuantumScript([circuit], [qml.state()])
        [final] = qml.execute([tape], qml.device("lightning.qubit", wires=plan.wires))
        accepted = final.reshape(2**SITES, -1)[:, 0]
        state += weight * np.outer(accepted, accepted.conj())
    return float((np.trace(h1 @ state) / np.trace(state)).real)


def compare(name: str, plan: plf.Plan, folder: Path, seeds: int, targets: Targets) -> None:
    wanted, few = dense_energy(plan), max(2, seeds // 10)
    found = {"a job for each level": measure(plan, "lightning.qubit", few)}
    for way, qubits, count in (("spare qubits", 36, seeds), ("no spare qubits", SITES + 1, few)):
        (profile := folder / f"{qubits}.toml").write_text(
            PROFILE.format(least=LEAST, most=MOST, qubits=qubits)
        )
        found[way] = measure(plan, profile, count)
    print(f"{name}: the circuits' energy is {wanted:.4f}, and {plan.success_probability:.1%} is accepted")
    for way, own in found.items():
        scores = own.scores(wanted)
        print(
            f"  {way}: {own.mean_jobs:.1f} jobs of {min(own.jobs)} to {max(own.jobs)} shots, "
            f"{sum(own.jobs) / len(scores):.0f} in all; {own.cnots} CNOTs; ± {own.standard_error:.4f}; over "
            f"{len(scores)} seeds the scores are {scores.mean():+.2f} ± {scores.std():.2f}, and "
            f"{np.mean(abs(scores) < 2):.1%} are within 2"
        )
    before, after = found["a job for each level"], found["spare qubits"]
    jobs, error = after.mean_jobs / before.mean_jobs, after.standard_error / before.standard_error
    targets.check("at most a quarter of the jobs", f"{jobs:.3f}", jobs <= 1 / 4)
    targets.check("at most 1.3 times the standard error", f"{error:.2f}", error <= 1.3)
    bias = np.mean(after.energies) - wanted
    allowed = 3 * after.standard_error / np.sqrt(seeds)
    targets.check("no bias", f"{bias:+.4f}, of {allowed:.4f} allowed", abs(bias) <= allowed)
    spread = after.scores(wanted).std()
    targets.check("honest standard errors", f"{spread:.2f}", spread <= 1 + 3 / np.sqrt(2 * seeds))


def main() -> None:
    seeds, targets = int(sys.argv[1]) if len(sys.argv) > 1 else 200, Targets()
    plans = {
        "trained, β = 1": plf.thermal_plan(H1, 1.0, EPSILON, registers=1, progress=False),
        "untrained, β = 0.5": plf.plan(plf.ThermalProblem(None, H1, 0.5), EPSILON, registers=1),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, plan in plans.items():
            compare(name, plan, Path(folder), seeds, targets)
    targets.finish()


if __name__ == "__main__":
    main()
