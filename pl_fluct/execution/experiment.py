"""A run made of many circuits: one for each level, basis and scale of noise.

On a simulator each circuit is run when it is needed. With a ledger, all the circuits that a step needs are
fetched together first, and their shots wait under the purpose that they were built for.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct import _checks, _progress, _wires
from pl_fluct._linalg import fingerprint
from pl_fluct.backends.backend import Backend
from pl_fluct.backends.ledger import DryRun, Guard, Ledger, Order, amount
from pl_fluct.backends.open_device import Job, OpenDevice
from pl_fluct.backends.service import compiler_advice
from pl_fluct.circuits.circuit import operations, turn_to_z
from pl_fluct.circuits.levels import Bits, all_bits
from pl_fluct.execution import spare_qubits
from pl_fluct.execution.dispatch import circuit_digest, executor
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

NOTE_ON_NOISE = "the run has noise, which the error bound does not cover"
_BATCH = 64
"""The circuits that are built and sent at once. It limits the memory that their gates take."""
_CALIBRATIONS = (qml.Identity, qml.PauliX)
"""The gates that make |0…0⟩ and |1…1⟩."""

_Circuits = dict[Hashable, list[Callable[[], Job]]]
"""By their purpose, circuits that are yet to be built."""


class Settings(NamedTuple):
    """The arguments of `run`, checked.

    Attributes:
        ledger: Once a guarded run has begun, the accounts that all its circuits share.
    """

    backend: Backend
    shots: int | None
    seed: int | None
    noise: qml.NoiseModel | None
    mitigation: str | None
    draws: int | None
    guard: Guard = Guard()
    ledger: Ledger | None = None

    @property
    def is_guarded(self) -> bool:
        """Whether the circuits must go through a ledger."""
        return self.backend.needs_ledger or bool(self.guard.given)

    def with_ledger(self, *run: object) -> Settings:
        """With new accounts. `run` tells this run from others with the same settings, as by its circuit."""
        name = fingerprint(*run, self.shots, self.mitigation, self.draws)
        return self._replace(ledger=Ledger(self.backend.service, self.guard, name, self.seed))

    @property
    def note_on_mitigation(self) -> str:
        """What a result says of it."""
        return f"mitigation={self.mitigation!r} corrects expectation values only, and is not certified"

    def notes_on_kept_counts(self) -> list[str]:
        """Says so if any of the shots so far came from the file."""
        if self.ledger is None or not self.ledger.reused_jobs:
            return []
        return [f"shots were read from {self.guard.counts}, so this run repeats an earlier one's data"]

    def draws_on_device(self, plan: Plan, further_wires: int = 0) -> bool:
        """Whether spare qubits draw the levels of one register. A noise model knows nothing of those."""
        if not self.backend.is_remote or self.draws is not None or self.noise is not None:
            return False
        needed = len(plan.wires) + further_wires + plan.problem.sites
        return spare_qubits.can_draw(plan) and needed <= self.backend.service.qubits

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
    return [turn_to_z(letter, site).operation(wires) for site, letter in basis.items()]


class Experiment:
    """Builds the circuits of a run, and pools what they return. Use it outside any tape that is recording.

    Attributes:
        notes: What a reader of the result should know.
        sampling: How the levels were chosen, if they were sampled.
        planned: The acceptance rate to expect.
    """

    def __init__(self, plan: Plan, settings: Settings, probe: Probe = _NO_PROBE) -> None:
        self._plan, self._settings, self._probe = plan, settings, probe
        self._ledger, self._received = settings.ledger, dict[Hashable, list[np.ndarray]]()
        self._spares = self._spare_wires()
        self._wires = plan.wires + probe.wires + self._spares
        self._measured = plan.system_wires + probe.wires + plan.ancilla_wires
        self._mitigation = MITIGATIONS[settings.mitigation] if settings.mitigation else Mitigation()
        self._seed = np.random.SeedSequence().entropy if settings.seed is None else settings.seed
        if settings.seed is None and self._ledger is not None:
            self._seed = self._ledger.seed
        most, on_device = settings.draws or DRAWS, bool(self._spares)
        self._draws = Draws(plan, settings.shots, most, self._rng("draws"), on_device=on_device)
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
            self.notes += [NOTE_ON_NOISE, *self._noise.unused]
        if self._spares:
            self.notes.append(self._note_on_spares())
        if settings.mitigation:
            self._prepare_mitigation()

    def _spare_wires(self) -> Wires:
        """A device that has the plan's own labels keeps them, and lends its other wires."""
        plan, device = self._plan, self._settings.backend.device
        if not self._settings.draws_on_device(plan, len(self._probe.wires)):
            return Wires([])
        taken = plan.wires + self._probe.wires
        if device is not None and device.wires is not None and device.wires.contains_wires(taken):
            return Wires([wire for wire in device.wires if wire not in taken][: plan.problem.sites])
        return _wires.fresh((f"spare {wire}" for wire in plan.system_wires), taken)

    def _note_on_spares(self) -> str:
        cnots = sum(gate.name == "CNOT" for gate in self._drawing_circuit)
        return (
            f"{len(self._spares)} spare qubits draw the levels, so the circuit has {cnots:,} CNOTs and not "
            f"{self._plan.resources().two_qubit_gates:,}; give `draws` for the shorter circuits, in more jobs"
        )

    def _prepare_mitigation(self) -> None:
        opened, name = self._open("layout"), self._settings.mitigation
        if opened.is_qiskit_remote:
            seed = self._ledger.seed if self._ledger else None
            self._placement = Placement(opened.device, self._typical_gates, self._wires, seed)
        self.notes.append(self._settings.note_on_mitigation)
        stays_in_place = opened.is_qiskit and (opened.is_qiskit_remote or not coupling_map(opened.device))
        advice = compiler_advice(opened.device)
        if advice and not (stays_in_place or self._settings.backend.runs_circuits_as_given):
            doubt = (
                f"the compiler of {self._settings.backend.name} may cancel the folds or move the qubits, "
                f"which would leave the noise unmitigated; {advice}"
            )
            self.notes.append(doubt)
            _checks.warn(f"With mitigation={name!r}, {doubt}.")

    def _rng(self, *purpose: object) -> np.random.Generator:
        return np.random.default_rng(int(fingerprint(self._seed, self._probe.name, *purpose), 16))

    def _open(self, *purpose: object) -> OpenDevice:
        """Some plugins restart their generator for each circuit, so each batch gets a seed of its own."""
        return self._open_with(int(self._rng("device", *purpose).integers(2**31)))

    def _open_with(self, seed: int) -> OpenDevice:
        opened = self._settings.backend.open(self._wires, seed)
        if self._placement is None:
            return opened
        return OpenDevice(self._placement.pinned(opened.device), self._placement.wires, seed)

    @cached_property
    def _drawing_circuit(self) -> list[Operator]:
        return operations(spare_qubits.drawing_gates(self._plan), self._plan.wires + self._spares)

    def _preparation(self, level: Bits | None) -> list[Operator]:
        if self._spares:
            return [*self._drawing_circuit, *self._probe.operations]
        whole = ThermalStatePrep(self._plan, sample=level)
        gates = plain_gates(whole) if self._settings.needs_gates else [whole]
        return [*gates, *self._probe.operations]

    @cached_property
    def _typical_gates(self) -> list[Operator]:
        return self._preparation(self._plan.preparation.typical_level)

    def _job(self, start: Allotment, scale: int, basis: Basis) -> Job:
        """It measures the system's bits and then the ancillas'."""
        gates, measured = self._preparation(start.level), self._measured
        if self._placement:
            gates, ends = self._placement.routed(gates)
            measured = Wires([ends[wire] for wire in measured])
        gates = self._noise.on_gates(folded(gates, scale, self._barrier if scale > 1 else None))
        return Job([*gates, *turns(basis, measured), *self._noise.readout], measured, start.shots)

    @cached_property
    def _barrier(self) -> Wires | None:
        return self._wires if self._open("layout").needs_barriers else None

    def _calibration_job(self, start: type[Operator], *, is_echo: bool) -> Job:
        """The gate `start` on each qubit, and for an echo a typical circuit and its inverse."""
        wires, between = self._placement.wires if self._placement else self._measured, []
        if is_echo:
            gates = self._placement.routed(self._typical_gates)[0] if self._placement else self._typical_gates
            between = self._noise.on_gates(mirrored(gates, self._barrier))
        return Job(
            [*(start([wire]) for wire in wires), *between, *self._noise.readout], wires, self._settings.shots
        )

    def _starts(self, basis: Basis, scale: int) -> tuple[list[Allotment], np.random.Generator]:
        """The levels of a basis and a scale, which are the same each time; and their generator, to go on."""
        rng = self._rng(sorted(basis.items()), scale)
        return self._draws.starts(rng), rng

    def _unreceived(self, bases: Sequence[Basis]) -> _Circuits:
        """The circuits of the mitigation and of these bases whose shots are not here yet."""
        circuits: _Circuits = {}
        echoes = [False, True] if len(self._mitigation.scales) > 1 else [False]
        for is_echo, start in itertools.product(echoes if self._settings.mitigation else [], _CALIBRATIONS):
            circuits[start, is_echo] = [partial(self._calibration_job, start, is_echo=is_echo)]
        for basis, scale in itertools.product(bases, self._mitigation.scales):
            if (purpose := (frozenset(basis.items()), scale)) not in self._received:
                starts, _ = self._starts(basis, scale)
                circuits[purpose] = [partial(self._job, start, scale, basis) for start in starts]
        return {purpose: own for purpose, own in circuits.items() if purpose not in self._received}

    @cached_property
    def _job_size(self) -> int | None:
        """One size for all the jobs, so that a service treats the bases, folds and calibrations alike."""
        if self._ledger is None or not self._ledger.service.has_equal_jobs:
            return None
        return self._ledger.job_size([start.shots or 0 for start in self._starts({}, 1)[0]])

    def _orders(self, circuits: _Circuits) -> list[Order]:
        """A circuit on other qubits of the machine is another circuit."""
        qubits = self._placement.physical if self._placement else list(self._places.items())
        jobs = (build() for build in itertools.chain(*circuits.values()))
        return [Order(circuit_digest(job, qubits), job.shots or 0) for job in jobs]

    @cached_property
    def _places(self) -> dict[Hashable, Hashable]:
        return self._open("layout").place

    def _cost_notes(self, ledger: Ledger) -> list[str]:
        """What the circuits are, and what a later observable will add."""
        wanted = [start.shots or 0 for start in self._starts({}, 1)[0]]
        sizes = np.array([self._job_size or ledger.job_size([shots]) for shots in wanted])
        jobs = len(self._mitigation.scales) * np.ceil(wanted / sizes).astype(int)
        further = amount(int(jobs.sum()), int(jobs @ sizes))
        notes = [self._note_on_spares()] if self._spares else []
        if len(wanted) > 1:
            further = f"about {further}"
            notes.append(self._note_on_levels())
        return [*notes, f"each further basis that an observable needs takes {further}"]

    def _note_on_levels(self) -> str:
        plan, settings = self._plan, self._settings
        remedy = "fewer `draws` make fewer jobs"
        if settings.backend.is_remote and settings.noise is None and spare_qubits.can_draw(plan):
            remedy = (
                f"with {len(self._wires) + plan.problem.sites} qubits and no `draws`, one circuit serves all"
            )
        return f"each level has its own jobs, and any shots beyond its share are not used; {remedy}"

    def dry_run(self, bases: Sequence[Basis]) -> DryRun:
        """What `order` would send."""
        with qml.QueuingManager.stop_recording():
            orders = self._orders(self._unreceived(bases))
        ledger = cast(Ledger, self._ledger)
        notes = self._cost_notes(ledger)
        if self._settings.seed is None and self._starts({}, 1)[0][0].level is not None:
            notes.append(
                "the levels are drawn at random, so the run matches these figures only with a `seed`"
            )
        return ledger.dry_run(orders, size=self._job_size, notes=notes)

    def order(self, bases: Sequence[Basis], notes: Sequence[str] = ()) -> None:
        """With a ledger: fetch all that these bases lack, under one announcement and one check of the cap."""
        if self._ledger is None or not (circuits := self._unreceived(bases)):
            return
        with qml.QueuingManager.stop_recording():
            orders = self._orders(circuits)
        execute = executor(list(itertools.chain(*circuits.values())), self._open_with)
        notes = [*self._cost_notes(self._ledger), *notes]
        rows = iter(self._ledger.fetch(orders, execute, size=self._job_size, notes=notes))
        self._received |= {purpose: [next(rows) for _ in own] for purpose, own in circuits.items()}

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

    def _run(self, starts: Sequence[Allotment], basis: Basis, scale: int) -> Iterator[tuple[Job, Tally]]:
        """Each level's circuit and its outcomes."""
        if self._ledger is not None:
            for start, rows in zip(starts, self._received[frozenset(basis.items()), scale], strict=True):
                # Every shot counts equally, so a level must have no more of them than it drew.
                own = rows if start.level is None else rows[: start.shots]
                yield self._job(start, scale, basis), Tally.of_shots(own)
            return
        opened = self._open(sorted(basis.items()), scale)
        with _progress.bar("circuits", len(starts)) as bar:
            for first in range(0, len(starts), _BATCH):
                jobs = [self._job(start, scale, basis) for start in starts[first : first + _BATCH]]
                yield from zip(jobs, self._outcomes(opened, jobs), strict=True)
                bar.update(len(jobs))

    def _tally(self, basis: Basis, scale: int) -> Tally:
        """The outcomes of all the levels' circuits, in random order."""
        starts, rng = self._starts(basis, scale)
        pieces = [
            self._pooled_rows(start, job, outcomes, rng)
            for start, (job, outcomes) in zip(starts, self._run(starts, basis, scale), strict=True)
        ]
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

    def _mean_bits(self, *, is_echo: bool) -> Iterator[np.ndarray]:
        """Each qubit's mean bit from |0…0⟩, and then from |1…1⟩."""
        for start in _CALIBRATIONS:
            if self._ledger is not None:
                outcomes = Tally.of_shots(self._received[start, is_echo][0])
            else:
                opened = self._open(start.__name__, *(["echo"] if is_echo else []))
                [outcomes] = self._outcomes(opened, [self._calibration_job(start, is_echo=is_echo)])
            yield outcomes.shares @ outcomes.bits

    def _echo(self, bare_contrast: np.ndarray) -> Echo:
        """A typical circuit and its inverse, against the contrast with no circuit."""
        of_zeros, of_ones = self._mean_bits(is_echo=True)
        return Echo.from_contrasts(bare_contrast, of_ones - of_zeros, self._settings.shots)

    @property
    def alters_readings(self) -> bool:
        """Whether measured values differ from those of the final state, by readout noise or mitigation."""
        return bool(self._settings.mitigation or self._noise.readout)

    @cached_property
    def readings(self) -> Readings:
        """The measurements, which are made as they are needed."""

        def measure(basis: Basis) -> list[Tally]:
            self.order([basis])
            with qml.QueuingManager.stop_recording():
                return [self._tally(basis, scale) for scale in self._mitigation.scales]

        calibration, echo = None, None
        if self._settings.mitigation:
            self.order([])
            of_zeros, of_ones = self._mean_bits(is_echo=False)
            if self._mitigation.readout:
                calibration = Calibration.from_means(of_zeros, of_ones, self._settings.shots)
            if len(self._mitigation.scales) > 1:
                echo = self._echo(of_ones - of_zeros)
        sites = self._plan.problem.sites + len(self._probe.wires)
        return Readings(sites, measure, self.planned, calibration, self.sampling, echo, self.order)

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
