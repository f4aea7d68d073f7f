"""A run made of many circuits: one for each level, basis and scale of noise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks, _progress
from pl_fluct._linalg import fingerprint
from pl_fluct.backends import Backend, OpenDevice
from pl_fluct.circuits.levels import Bits, all_bits
from pl_fluct.execution.noise import Noise
from pl_fluct.execution.placement import Placement, coupling_map
from pl_fluct.execution.qasm import plain_gates
from pl_fluct.planning.plan import Plan
from pl_fluct.results.acceptance import PlannedAcceptance
from pl_fluct.results.draws import Allotment, Draws
from pl_fluct.results.estimates import Basis, Readings, Tally
from pl_fluct.results.mitigation import MITIGATIONS, Calibration, Echo, Mitigation, folded, mirrored
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep

_BATCH = 64
"""The circuits that are built and sent at once."""


class Settings(NamedTuple):
    """The arguments of `run`, checked."""

    backend: Backend
    shots: int | None
    seed: int | None
    noise: qml.NoiseModel | None
    mitigation: str | None
    draws: int | None

    @property
    def needs_gates(self) -> bool:
        """Whether the run acts on each gate."""
        return self.noise is not None or self.mitigation is not None


class Job(NamedTuple):
    """A circuit with the wires that hold the system's bits and then the ancillas'."""

    operations: list[Operator]
    measured: Wires


class Probe(NamedTuple):
    """Operations after the preparation, with further wires that are measured as part of the system.

    Attributes:
        name: Sets its random numbers apart from those of other probes.
    """

    wires: Wires
    operations: Sequence[Operator]
    name: object


_NO_PROBE = Probe(Wires([]), (), None)


def turns(basis: Basis, wires: Wires) -> list[Operator]:
    """The gates that turn a basis into the computational one."""
    return [
        qml.Hadamard([wires[site]]) if letter == "X" else qml.RX(np.pi / 2, [wires[site]])
        for site, letter in basis.items()
    ]


class Experiment:
    """Builds the circuits of a run, and pools what they return. Use it outside any tape that is recording.

    Attributes:
        notes: What a reader of the result should know.
        sampling: How the levels were chosen, if they were sampled.
        planned: The acceptance rate to expect.
    """

    def __init__(self, plan: Plan, settings: Settings, draws: int, probe: Probe = _NO_PROBE) -> None:
        self._plan, self._settings, self._probe = plan, settings, probe
        self._wires = plan.wires + probe.wires
        self._measured = plan.system_wires + probe.wires + plan.ancilla_wires
        self._mitigation = MITIGATIONS[settings.mitigation] if settings.mitigation else Mitigation()
        self._seed = np.random.SeedSequence().entropy if settings.seed is None else settings.seed
        self._draws = Draws(plan, settings.shots, draws, self._rng("draws"))
        self.sampling = self._draws.sampling
        self.planned = PlannedAcceptance.of(plan, settings.backend.name, has_noise=self._has_noise)
        self._noise: Noise | None = None
        if settings.noise is not None:
            self._noise = Noise(settings.noise, self._measured, plan.system_wires)
        self._placement: Placement | None = None
        self.notes: list[str] = []
        self._typical = plan.preparation.typical_level
        if self._noise:
            self._noise.warn_if_idle(self._preparation(self._typical))
            self.notes += ["the run has noise, which the error bound does not cover", *self._noise.unused]
        if settings.mitigation:
            self._prepare_mitigation(self._preparation(self._typical))

    @property
    def _has_noise(self) -> bool:
        """Whether there is a noise model, or mitigation on a device that may have noise of its own."""
        settings = self._settings
        is_ideal = settings.backend.is_native or settings.backend.is_mixed
        return settings.noise is not None or (settings.mitigation is not None and not is_ideal)

    def _prepare_mitigation(self, typical: list[Operator]) -> None:
        opened, name = self._open("layout"), self._settings.mitigation
        if opened.is_qiskit_remote:
            self._placement = Placement(opened.device, typical, self._wires)
        self.notes.append(f"mitigation={name!r} corrects expectation values only, and is not certified")
        stays_in_place = opened.is_qiskit and (opened.is_qiskit_remote or not coupling_map(opened.device))
        if not (stays_in_place or self._settings.backend.runs_circuits_as_given):
            self.notes.append(
                f"the compiler of {self._settings.backend.name} may cancel the folds or move the qubits, "
                "which would leave the noise unmitigated; turn its optimisation off"
            )
            _checks.warn(f"With mitigation={name!r}, {self.notes[-1]}.")

    def _rng(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng(int(fingerprint(self._seed, self._probe.name, *purpose), 16))

    def _open(self, *purpose: object) -> OpenDevice:
        """Some plugins restart their generator for each circuit, so each batch gets a seed of its own."""
        seed = int(self._rng("device", *purpose).integers(2**31))
        opened = self._settings.backend.open(self._wires, seed)
        if self._placement is None:
            return opened
        return OpenDevice(self._placement.pinned(opened.device), self._placement.wires, seed)

    def _preparation(self, level: Bits | None) -> list[Operator]:
        whole = ThermalStatePrep(self._plan, sample=level)
        return [*(plain_gates(whole) if self._settings.needs_gates else [whole]), *self._probe.operations]

    def _job(self, level: Bits | None, scale: int, basis: Basis, *, fenced: bool) -> Job:
        gates, measured, wires = self._preparation(level), self._measured, self._wires
        if self._placement:
            gates, ends = self._placement.routed(gates)
            measured, wires = Wires([ends[wire] for wire in measured]), self._placement.wires
        gates = folded(gates, scale, wires if fenced else None)
        if self._noise:
            return Job(
                [*self._noise.on_gates(gates), *turns(basis, measured), *self._noise.readout], measured
            )
        return Job([*gates, *turns(basis, measured)], measured)

    def _outcomes(
        self, opened: OpenDevice, jobs: Sequence[Job], shots: Sequence[int | None]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each job, rows of bits with their weights, which sum to 1."""
        if self._settings.shots is None:
            return [(all_bits(len(job.measured)).astype(bool), opened.probabilities(*job)) for job in jobs]
        batch = [(*job, int(count or 0)) for job, count in zip(jobs, shots, strict=True)]
        return [(bits, np.full(len(bits), 1 / max(len(bits), 1))) for bits in opened.sample_batch(batch)]

    def _tally(self, basis: Basis, scale: int) -> Tally:
        purpose = sorted(basis.items()), scale
        rng, is_shots = self._rng(*purpose), self._settings.shots is not None
        starts, opened = self._draws.starts(rng), self._open(*purpose)
        pieces, fenced = [], opened.is_qiskit and not opened.is_qiskit_remote
        with _progress.bar("circuits", len(starts)) as bar:
            for first in range(0, len(starts), _BATCH):
                batch = starts[first : first + _BATCH]
                jobs = [self._job(start.level, scale, basis, fenced=fenced) for start in batch]
                outcomes = self._outcomes(opened, jobs, [start.shots for start in batch])
                for start, job, (bits, weights) in zip(batch, jobs, outcomes, strict=True):
                    draws = np.zeros(1, int) if start.draws is None else start.draws
                    if not is_shots:  # Each draw of a level counts with all its outcomes.
                        bits, weights = (
                            bits.repeat(len(draws), axis=0),
                            weights.repeat(len(draws)) / len(draws),
                        )
                    elif len(draws) > 1:  # Each shot picks its draw, as it picked its level.
                        draws = rng.choice(draws, len(bits))
                    readers = np.array(job.measured.tolist() if self._placement else [], np.int16)
                    readers = np.tile(readers, (len(bits), 1))
                    pieces.append((bits, start.share * weights, np.resize(draws, len(bits)), readers))
                bar.update(len(batch))
        order = rng.permutation(sum(len(piece[0]) for piece in pieces))
        bits, shares, draws, readers = (np.concatenate(column)[order] for column in zip(*pieces, strict=True))
        return Tally(
            bits,
            shares / shares.sum() if is_shots else shares,
            is_shots,
            None if self.sampling is None else draws,
            readers if self._placement else None,
        )

    def _mean_bits(self, between: Sequence[Operator] = (), *purpose: object) -> np.ndarray:
        """Two rows: each qubit's mean bit from |0…0⟩ and from |1…1⟩, with these gates before the readout."""
        wires, shots = self._placement.wires if self._placement else self._measured, self._settings.shots
        means = []
        for gate in (qml.Identity, qml.PauliX):
            gates = [*(gate([wire]) for wire in wires), *between]
            gates += self._noise.readout if self._noise else []
            opened = self._open(gate.__name__, *purpose)
            [(bits, weights)] = self._outcomes(opened, [Job(gates, wires)], [shots])
            means.append(weights @ bits)
        return np.array(means)

    def _echo(self, bare: np.ndarray) -> Echo:
        """A typical circuit and its inverse, against the mean bits with no circuit."""
        gates, opened = self._preparation(self._typical), self._open("layout")
        if self._placement:
            gates, _ = self._placement.routed(gates)
        gates = mirrored(gates, self._wires if opened.is_qiskit and not opened.is_qiskit_remote else None)
        echoed = self._mean_bits(self._noise.on_gates(gates) if self._noise else gates, "echo")
        return Echo.from_contrasts(bare[1] - bare[0], echoed[1] - echoed[0], self._settings.shots)

    @property
    def alters_readings(self) -> bool:
        """Whether measured values differ from those of the final state, by readout noise or mitigation."""
        return bool(self._settings.mitigation or (self._noise and self._noise.readout))

    @cached_property
    def readings(self) -> Readings:
        """The measurements, which are made as they are needed."""

        def measure(basis: Basis) -> list[Tally]:
            with qml.QueuingManager.stop_recording():
                return [self._tally(basis, scale) for scale in self._mitigation.scales]

        calibration, echo = None, None
        if self._settings.mitigation:
            bare = self._mean_bits()
            if self._mitigation.readout:
                calibration = Calibration.from_means(bare[0], bare[1], self._settings.shots)
            if len(self._mitigation.scales) > 1:
                echo = self._echo(bare)
        sites = self._plan.problem.sites + len(self._probe.wires)
        return Readings(sites, measure, self.planned, calibration, self.sampling, echo)

    def accepted_states(self) -> Iterator[tuple[Allotment, np.ndarray]]:
        """Without shots: for each circuit a matrix F, such that FF† is its accepted, unnormalised state."""
        plan, opened = self._plan, self._open("states")
        starts, size = self._draws.starts(self._rng("states")), plan.problem.target.dimension
        ancillas = plan.ancilla_wires
        misread = (
            [op for op in self._noise.readout if ancillas.contains_wires(op.wires)] if self._noise else []
        )
        with _progress.bar("circuits", len(starts)) as bar:
            for start in starts:
                gates = self._preparation(start.level)
                gates = [*self._noise.on_gates(gates), *misread] if self._noise else gates
                if self._settings.backend.is_mixed:
                    matrix = opened.density_matrix(gates, ancillas + plan.system_wires)[:size, :size]
                    weights, vectors = np.linalg.eigh(matrix)
                    yield start, vectors * np.sqrt(np.maximum(weights, 0))
                else:
                    yield start, opened.state(gates).reshape(size, -1, 2 ** len(ancillas))[..., 0].copy()
                bar.update()
