"""The shots of a plan that reuses its qubits: one circuit for each basis and scale of noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from pl_fluct import _progress
from pl_fluct._linalg import fingerprint
from pl_fluct.backends.dynamic import DynamicDevice, DynamicQiskit, Program, dynamic_device, program_digest
from pl_fluct.backends.ledger import DryRun, Ledger, Order, amount
from pl_fluct.circuits.circuit import Gate, inverted
from pl_fluct.circuits.reuse import BARRIER, MEASURE
from pl_fluct.execution.experiment import Settings
from pl_fluct.execution.reuse.exact import ExactRun
from pl_fluct.results.acceptance import PlannedAcceptance
from pl_fluct.results.corrections import Calibration, Echo
from pl_fluct.results.estimates import Basis, Readings, Tally


class _Reading(NamedTuple):
    """The plan's circuit in one basis, at one scale of the noise."""

    turned: tuple[tuple[int, str], ...]
    scale: int


class _Check(NamedTuple):
    """A readout of every qubit from |0…0⟩ or |1…1⟩. An echo has the longest stage and its inverse between."""

    is_echo: bool
    from_ones: bool


_Circuit = _Reading | _Check


class Shots(ABC):
    """Fetches each circuit's rows of bits once, and makes `Readings` of them.

    Args:
        settings: They have shots and a ledger. A run that is not guarded takes only its seed from that.
    """

    def __init__(self, run: ExactRun, settings: Settings) -> None:
        self._run, self._settings, self._reused = run, settings, run.plan.reused
        self._shots, self._ledger = cast(int, settings.shots), cast(Ledger, settings.ledger)
        self._received: dict[_Circuit, np.ndarray] = {}

    @abstractmethod
    def _digest(self, circuit: _Circuit) -> str: ...

    @abstractmethod
    def _sample(self, circuits: Sequence[_Circuit], shots: int, seed: int) -> list[np.ndarray]: ...

    @abstractmethod
    def _corrections(self) -> tuple[Calibration | None, Echo | None]: ...

    @property
    def _checks(self) -> list[_Check]:
        """The circuits that the mitigation needs."""
        return []

    def _scaled(self, basis: Basis) -> list[_Reading]:
        return [_Reading(tuple(sorted(basis.items())), scale) for scale in self._run.mitigation.scales]

    def _unreceived(self, bases: Sequence[Basis]) -> list[_Circuit]:
        wanted: list[_Circuit] = [*self._checks, *(own for basis in bases for own in self._scaled(basis))]
        return [circuit for circuit in dict.fromkeys(wanted) if circuit not in self._received]

    def _orders(self, circuits: Sequence[_Circuit]) -> list[Order]:
        return [Order(self._digest(circuit), self._shots) for circuit in circuits]

    def _note_on_cost(self) -> str:
        size = self._ledger.job_size([self._shots])
        jobs = len(self._run.mitigation.scales) * -(-self._shots // size)
        return f"each further basis that an observable needs takes {amount(jobs, jobs * size)}"

    def dry_run(self, bases: Sequence[Basis]) -> DryRun:
        """What `order` would send."""
        return self._ledger.dry_run(self._orders(self._unreceived(bases)), notes=[self._note_on_cost()])

    def order(self, bases: Sequence[Basis]) -> None:
        """Fetch all that these bases lack, under one announcement and one check of the cap."""
        circuits = self._unreceived(bases)

        def execute(numbers: Sequence[int], shots: int, seed: int) -> list[np.ndarray]:
            return self._sample([circuits[number] for number in numbers], shots, seed)

        if not circuits:
            return
        if self._settings.is_guarded:
            rows = self._ledger.fetch(self._orders(circuits), execute, notes=[self._note_on_cost()])
            self._received |= zip(circuits, rows, strict=True)
            return
        with _progress.bar("circuits", len(circuits)) as bar:
            for circuit in circuits:
                seed = int(fingerprint(self._ledger.seed, circuit), 16) % 2**31
                [self._received[circuit]] = self._sample([circuit], self._shots, seed)
                bar.update()

    def tallies(self, basis: Basis) -> list[Tally]:
        """The outcomes of a basis, at each scale of the noise."""
        self.order([basis])
        readers, rows = np.array(self._reused.readers), map(self._received.__getitem__, self._scaled(basis))
        return [Tally.of_shots(bits)._replace(readers=np.broadcast_to(readers, bits.shape)) for bits in rows]

    @cached_property
    def readings(self) -> Readings:
        """The measurements, which are made as they are needed."""
        plan = self._run.plan
        planned = PlannedAcceptance.of(plan, self._settings.backend.name)
        calibration, echo = self._corrections() if self._settings.mitigation else (None, None)
        return Readings(plan.problem.sites, self.tallies, planned, calibration, echo=echo, order=self.order)


class SimulatedShots(Shots):
    """From this package's own simulator, whose calibration is exact."""

    def _digest(self, circuit: _Circuit) -> str:
        """The maps have the noise in them."""
        maps = [self._run.readings, *self._run.chain(cast(_Reading, circuit).scale).tensors]
        return fingerprint(circuit, *(np.round(own, 10) + 0 for own in maps))

    def _sample(self, circuits: Sequence[_Circuit], shots: int, seed: int) -> list[np.ndarray]:
        rng, readings = np.random.default_rng(seed), cast(Sequence[_Reading], circuits)
        return [self._run.shots(shots, rng, dict(turned), scale) for turned, scale in readings]

    def _corrections(self) -> tuple[Calibration | None, Echo | None]:
        return self._run.calibration, self._run.echo


class DeviceShots(Shots):
    """From a device that resets and measures in the middle of a circuit."""

    @cached_property
    def _device(self) -> DynamicDevice:
        device = dynamic_device(self._settings.backend, self._reused.width, self._ledger.seed)
        if self._settings.mitigation and isinstance(device, DynamicQiskit) and device.backend.coupling_map:
            if (connectivity := self._run.plan.options["connectivity"]) != "line":
                raise ValueError(
                    f"`mitigation` needs each qubit to stay in its place on {device.backend.name}, so a plan "
                    f"with `reuse` must have connectivity='line', but has {connectivity!r}."
                )
            device.pin(self._reused.program({}))
        return device

    @property
    def _checks(self) -> list[_Check]:
        echoes = (False, True) if len(self._run.mitigation.scales) > 1 else (False,)
        checks = [_Check(is_echo, from_ones) for is_echo in echoes for from_ones in (False, True)]
        return checks if self._settings.mitigation else []

    def _program(self, circuit: _Circuit) -> Program:
        if isinstance(circuit, _Reading):
            return self._reused.program(dict(circuit.turned), circuit.scale)
        qubits, gates = tuple(range(self._reused.width)), self._reused.longest_stage.gates
        barrier = Gate(BARRIER, qubits)
        flips = [Gate("PauliX", (qubit,)) for qubit in qubits if circuit.from_ones]
        between = [barrier, *gates, barrier, *inverted(gates)] if circuit.is_echo else []
        return [*flips, *between, *(Gate(MEASURE, (qubit,), qubit) for qubit in qubits)]

    def _digest(self, circuit: _Circuit) -> str:
        return fingerprint(program_digest(self._program(circuit)), self._device.layout)

    def _sample(self, circuits: Sequence[_Circuit], shots: int, seed: int) -> list[np.ndarray]:
        # With no seed here and nothing to resume, a device that has its own seed keeps it.
        is_seeded = self._settings.seed is not None or self._settings.is_guarded
        return self._device.sample(list(map(self._program, circuits)), shots, seed if is_seeded else None)

    def _corrections(self) -> tuple[Calibration | None, Echo | None]:
        self.order([])
        of_zeros, of_ones, *echoed = (self._received[check].mean(axis=0) for check in self._checks)
        calibration = echo = None
        if self._run.mitigation.readout:
            calibration = Calibration.from_means(of_zeros, of_ones, self._shots)
        if echoed:
            echo = Echo.from_contrasts(of_ones - of_zeros, echoed[1] - echoed[0], self._shots)
        return calibration, echo
