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
from pl_fluct.backends.backend import Backend
from pl_fluct.backends.open_device import Job, OpenDevice
from pl_fluct.circuits.levels import Bits, all_bits
from pl_fluct.execution.draws import DRAWS, Draws
from pl_fluct.execution.mitigation import MITIGATIONS, Mitigation, folded, mirrored
from pl_fluct.execution.noise import Noise
from pl_fluct.execution.placement import Placement, coupling_map
from pl_fluct.execution.qasm import plain_gates
from pl_fluct.planning.plan import Plan
from pl_fluct.results.acceptance import PlannedAcceptance
from pl_fluct.results.corrections import Calibration, Echo
from pl_fluct.results.estimates import Basis, Readings, Tally
from pl_fluct.results.sampling_errors import Allotment
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep

_BATCH = 64
"""The circuits that are built and sent at once. It limits the memory that their gates take."""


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

    def for_plan(self, plan: Plan) -> Settings:
        """With the device that holds this plan's wires, where none was named."""
        backend = self.backend.for_wires(len(plan.wires), is_compiled=plan.method == "direct")
        return self._replace(backend=backend)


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

    def __init__(self, plan: Plan, settings: Settings, probe: Probe = _NO_PROBE) -> None:
        self._plan, self._settings, self._probe = plan, settings, probe
        self._wires = plan.wires + probe.wires
        self._measured = plan.system_wires + probe.wires + plan.ancilla_wires
        self._mitigation = MITIGATIONS[settings.mitigation] if settings.mitigation else Mitigation()
        self._seed = np.random.SeedSequence().entropy if settings.seed is None else settings.seed
        self._draws = Draws(plan, settings.shots, settings.draws or DRAWS, self._rng("draws"))
        self.sampling = self._draws.sampling
        # Mitigation is a sign of noise, unless the device is known to have none.
        has_noise = settings.noise is not None or (
            bool(settings.mitigation) and not settings.backend.is_ideal
        )
        self.planned = PlannedAcceptance.of(plan, settings.backend.name, has_noise=has_noise)
        self._noise = Noise(settings.noise, self._measured, plan.system_wires)
        self._placement: Placement | None = None
        self.notes: list[str] = []
        if settings.noise is not None:
            self._noise.warn_if_idle(self._typical_gates)
            self.notes += ["the run has noise, which the error bound does not cover", *self._noise.unused]
        if settings.mitigation:
            self._prepare_mitigation()

    def _prepare_mitigation(self) -> None:
        opened, name = self._open("layout"), self._settings.mitigation
        if opened.is_qiskit_remote:
            self._placement = Placement(opened.device, self._typical_gates, self._wires)
        self.notes.append(f"mitigation={name!r} corrects expectation values only, and is not certified")
        stays_in_place = opened.is_qiskit and (opened.is_qiskit_remote or not coupling_map(opened.device))
        if not (stays_in_place or self._settings.backend.runs_circuits_as_given):
            doubt = (
                f"the compiler of {self._settings.backend.name} may cancel the folds or move the qubits, "
                "which would leave the noise unmitigated; turn its optimisation off"
            )
            self.notes.append(doubt)
            _checks.warn(f"With mitigation={name!r}, {doubt}.")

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
        gates = plain_gates(whole) if self._settings.needs_gates else [whole]
        return [*gates, *self._probe.operations]

    @cached_property
    def _typical_gates(self) -> list[Operator]:
        return self._preparation(self._plan.preparation.typical_level)

    def _job(self, start: Allotment, scale: int, basis: Basis, opened: OpenDevice) -> Job:
        """It measures the system's bits and then the ancillas'."""
        gates, measured = self._preparation(start.level), self._measured
        if self._placement:
            gates, ends = self._placement.routed(gates)
            measured = Wires([ends[wire] for wire in measured])
        gates = self._noise.on_gates(folded(gates, scale, self._barrier(opened)))
        return Job([*gates, *turns(basis, measured), *self._noise.readout], measured, start.shots)

    def _barrier(self, opened: OpenDevice) -> Wires | None:
        return self._wires if opened.needs_barriers else None

    def _outcomes(self, opened: OpenDevice, jobs: Sequence[Job]) -> list[Tally]:
        """For each job, its shots, or else all outcomes with their probabilities."""
        if self._settings.shots is not None:
            return list(map(Tally.of_shots, opened.sample_batch(jobs)))
        return [
            Tally(all_bits(len(wires)).astype(bool), opened.probabilities(gates, wires), is_shots=False)
            for gates, wires, _ in jobs
        ]

    def _pooled_rows(
        self, start: Allotment, job: Job, outcomes: Tally, rng: np.random.Generator
    ) -> tuple[np.ndarray, ...]:
        """One circuit's part of the pool's `bits`, `shares`, `draws` and `readers`."""
        bits, shares, draws = outcomes.bits, outcomes.shares, start.draws
        if not outcomes.is_shots:  # Each draw of a level counts with all its outcomes.
            bits = bits.repeat(len(draws), axis=0)
            shares = shares.repeat(len(draws)) / len(draws)
        elif len(draws) > 1:  # Each shot picks its draw, as it picked its level.
            draws = rng.choice(draws, len(bits))
        readers = np.array(job.measured.tolist() if self._placement else [], np.int16)
        return bits, start.share * shares, np.resize(draws, len(bits)), np.tile(readers, (len(bits), 1))

    def _tally(self, basis: Basis, scale: int) -> Tally:
        """The outcomes of all the levels' circuits, in random order."""
        purpose = sorted(basis.items()), scale
        rng, opened = self._rng(*purpose), self._open(*purpose)
        starts = self._draws.starts(rng)
        pieces = []
        with _progress.bar("circuits", len(starts)) as bar:
            for first in range(0, len(starts), _BATCH):
                batch = starts[first : first + _BATCH]
                jobs = [self._job(start, scale, basis, opened) for start in batch]
                for start, job, outcomes in zip(batch, jobs, self._outcomes(opened, jobs), strict=True):
                    pieces.append(self._pooled_rows(start, job, outcomes, rng))
                bar.update(len(batch))
        order = rng.permutation(sum(len(bits) for bits, *_ in pieces))
        bits, shares, draws, readers = (np.concatenate(column)[order] for column in zip(*pieces, strict=True))
        is_shots = self._settings.shots is not None
        return Tally(
            bits,
            shares / shares.sum() if is_shots else shares,
            is_shots,
            None if self.sampling is None else draws,
            readers if self._placement else None,
        )

    def _mean_bits(self, between: Sequence[Operator] = (), *purpose: object) -> Iterator[np.ndarray]:
        """Each qubit's mean bit from |0…0⟩, and then from |1…1⟩, with these gates before the readout."""
        wires = self._placement.wires if self._placement else self._measured
        for gate in (qml.Identity, qml.PauliX):
            gates = [*(gate([wire]) for wire in wires), *between, *self._noise.readout]
            opened = self._open(gate.__name__, *purpose)
            [outcomes] = self._outcomes(opened, [Job(gates, wires, self._settings.shots)])
            yield outcomes.shares @ outcomes.bits

    def _echo(self, bare_contrast: np.ndarray) -> Echo:
        """A typical circuit and its inverse, against the contrast with no circuit."""
        gates, opened = self._typical_gates, self._open("layout")
        if self._placement:
            gates, _ = self._placement.routed(gates)
        of_zeros, of_ones = self._mean_bits(
            self._noise.on_gates(mirrored(gates, self._barrier(opened))), "echo"
        )
        return Echo.from_contrasts(bare_contrast, of_ones - of_zeros, self._settings.shots)

    @property
    def alters_readings(self) -> bool:
        """Whether measured values differ from those of the final state, by readout noise or mitigation."""
        return bool(self._settings.mitigation or self._noise.readout)

    @cached_property
    def readings(self) -> Readings:
        """The measurements, which are made as they are needed."""

        def measure(basis: Basis) -> list[Tally]:
            with qml.QueuingManager.stop_recording():
                return [self._tally(basis, scale) for scale in self._mitigation.scales]

        calibration, echo = None, None
        if self._settings.mitigation:
            of_zeros, of_ones = self._mean_bits()
            if self._mitigation.readout:
                calibration = Calibration.from_means(of_zeros, of_ones, self._settings.shots)
            if len(self._mitigation.scales) > 1:
                echo = self._echo(of_ones - of_zeros)
        sites = self._plan.problem.sites + len(self._probe.wires)
        return Readings(sites, measure, self.planned, calibration, self.sampling, echo)

    def accepted_states(self) -> Iterator[tuple[Allotment, np.ndarray]]:
        """Without shots: for each circuit a matrix F, such that FF† is its accepted, unnormalised state."""
        plan, opened = self._plan, self._open("states")
        starts, size = self._draws.starts(self._rng("states")), plan.problem.target.dimension
        ancillas = plan.ancilla_wires
        misread = [channel for channel in self._noise.readout if ancillas.contains_wires(channel.wires)]
        with _progress.bar("circuits", len(starts)) as bar:
            for start in starts:
                gates = [*self._noise.on_gates(self._preparation(start.level)), *misread]
                if self._settings.backend.is_mixed:
                    matrix = opened.density_matrix(gates, ancillas + plan.system_wires)[:size, :size]
                    weights, vectors = np.linalg.eigh(matrix)
                    yield start, vectors * np.sqrt(np.maximum(weights, 0))
                else:
                    yield start, opened.state(gates).reshape(size, -1, 2 ** len(ancillas))[..., 0].copy()
                bar.update()
