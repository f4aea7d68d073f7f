"""A plan that reuses its qubits, with a noise model and mitigation, on `simulators.site_by_site`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_fluct import _checks
from pl_fluct.circuits.circuit import Gate, fused, inverted, operations, turn_to_z
from pl_fluct.execution.mitigation import MITIGATIONS, Mitigation
from pl_fluct.execution.noise import Noise
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.reusing import ReusingPlan
from pl_fluct.results.corrections import Calibration, Echo, extrapolation_weights
from pl_fluct.results.estimates import Basis, Estimate
from pl_fluct.simulators.site_by_site import LETTERS, ONE, ZERO, PauliChain, PauliMap, evolved


class ExactRun:
    """Noise follows the gates, and acts just before each site is read. The resets are ideal.

    Attributes:
        unused: As for `Noise`.
    """

    def __init__(
        self, plan: ReusingPlan, noise: qml.NoiseModel | None, mitigation: str | None = None
    ) -> None:
        self.plan, self._reused, self._model = plan, plan.reused, noise
        self.mitigation = MITIGATIONS[mitigation] if mitigation else Mitigation()
        self._qubit_of = {wire: qubit for qubit, wire in enumerate(plan.chain_wires)}
        read = plan.chain_wires.subset(list(dict.fromkeys(self._reused.readers)))
        self._noise = Noise(noise, read, read)
        self.unused = self._noise.unused
        self._maps, self.chain = cache(self._noisy_maps), cache(self._chain)

    @cached_property
    def unmitigated(self) -> ExactRun:
        """The same circuit and noise, with no folds and no corrections."""
        return ExactRun(self.plan, self._model)

    def warn_if_idle(self) -> None:
        """As `Noise.warn_if_idle`."""
        self._noise.warn_if_idle(operations(dict.fromkeys(self._reused.gates), self.plan.chain_wires))

    def _as_map(self, operation: Operator) -> PauliMap:
        if foreign := [wire for wire in operation.wires if wire not in self._qubit_of]:
            raise ValueError(
                f"`noise` must act on the plan's wires {_checks.show(self.plan.wires.tolist())}, but acts on "
                f"{_checks.show(foreign)}."
            )
        is_channel = isinstance(operation, qml.operation.Channel)
        kraus = operation.kraus_matrices() if is_channel else [operation.matrix()]
        return PauliMap.of_kraus(
            [self._qubit_of[wire] for wire in operation.wires], map(_checks.to_numpy, kraus)
        )

    def _noisy_maps(self, gates: tuple[Gate, ...]) -> list[PauliMap]:
        if self._model is None:
            return [PauliMap.of_kraus(block.qubits, [block.matrix()]) for block in fused(gates)]
        with qml.QueuingManager.stop_recording():
            noisy = self._noise.on_gates(operations(gates, self.plan.chain_wires))
        return [self._as_map(operation) for operation in noisy if operation.wires]

    def _chain(self, scale: int) -> PauliChain:
        return PauliChain(self._reused, self._maps, scale)

    @cached_property
    def _read_z(self) -> np.ndarray:
        """For each physical qubit, what its noisy readout makes of Z, in the Pauli basis."""
        rows = np.tile(np.eye(4)[3], (self._reused.width, 1))
        for qubits, matrix in map(self._as_map, reversed(self._noise.readout)):
            if len(qubits) > 1:
                raise ValueError(
                    "`noise` must misread one wire at a time for a plan with `reuse`, whose sites are read "
                    f"at different times, but has a readout channel on {len(qubits)}."
                )
            rows[qubits[0]] = rows[qubits[0]] @ matrix
        return rows

    @cached_property
    def readings(self) -> np.ndarray:
        """For each site and each of 1, X, Y and Z, the operator whose mean the device reports for it."""
        of_z = self._read_z[self._reused.readers]
        turns = [of_z @ PauliMap.of_kraus([0], [turn_to_z(letter).matrix()]).matrix for letter in "XY"]
        return np.stack([np.tile(np.eye(4)[0], (len(of_z), 1)), *turns, of_z], axis=1)

    def _mean_bits(self, gates: Sequence[Gate] = ()) -> list[np.ndarray]:
        """Each qubit's mean bit after these gates, from |0…0⟩ and from |1…1⟩."""
        found = []
        for start in (ZERO, ONE):
            held, state = sorted({qubit for gate in gates for qubit in gate.qubits}), np.ones(1)
            for _ in held:
                state = state[..., None] * start
            state, vectors = (
                evolved(state, held, self._maps(tuple(gates))),
                np.tile(start, (self._reused.width, 1)),
            )
            for leg, qubit in enumerate(held):
                vectors[qubit] = np.moveaxis(state[0], leg, 0).reshape(4, -1)[:, 0]
            found.append((1 - np.sum(vectors * self._read_z, axis=1)) / 2)
        return found

    @cached_property
    def calibration(self) -> Calibration | None:
        """That of the readout, if it is to be corrected. It is exact."""
        if not self.mitigation.readout:
            return None
        of_zeros, of_ones = self._mean_bits()
        return Calibration.from_means(of_zeros, of_ones, None)

    @cached_property
    def echo(self) -> Echo | None:
        """That of the longest stage, if the noise is to be extrapolated."""
        if len(self.mitigation.scales) == 1:
            return None
        gates = self._reused.longest_stage.gates
        bare, echoed = (
            ones - zeros for zeros, ones in map(self._mean_bits, ((), [*gates, *inverted(gates)]))
        )
        return Echo.from_contrasts(bare, echoed, None)

    @property
    def unseen_loss(self) -> float:
        """As `Echo.unseen_loss`. Every shot is accepted."""
        return self.echo.unseen_loss(np.ones(len(self.mitigation.scales)), ancillas=0) if self.echo else 0.0

    @cached_property
    def _corrected(self) -> np.ndarray:
        """`readings`, with any calibration undone: a mean z is read as (d − u) + (1 − u − d)·z."""
        if self.calibration is None:
            return self.readings
        up, down = self.calibration.flips[:, self._reused.readers, None, None]
        return (self.readings - (down - up) * np.eye(4)[0]) / (1 - up - down)

    def means(self, words: Sequence[pauli.Word], scale: int = 1) -> np.ndarray:
        """That of each word as it is read, at one scale of the noise."""
        chain = self.chain(scale)
        return np.array([chain.mean(word, self._corrected) for word in words])

    def expval(self, observable: Hamiltonian) -> Estimate:
        """With the error of any extrapolation, as `Readings.expval` has it."""
        words, weights = list(observable.terms), np.array(list(observable.terms.values()))
        values = np.array([weights @ self.means(words, scale) for scale in self.mitigation.scales])
        value, error = float(extrapolation_weights(len(values)) @ values), 0.0
        if self.echo is not None:
            lost = self.unseen_loss * observable.norm_bound
            error = math.hypot(extrapolation_weights(len(values) - 1) @ values[:-1] - value, lost)
        return Estimate(value + observable.offset, error)

    def shots(self, count: int, rng: np.random.Generator, basis: Basis, scale: int = 1) -> np.ndarray:
        """Rows of bits as they are read."""
        sites = range(self.plan.problem.sites)
        read = self.readings[sites, [LETTERS.index(basis.get(site, "Z")) for site in sites]]
        return self.chain(scale).sample(read, count, rng)
