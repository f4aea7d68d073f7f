"""What running a plan on fluct.tensor returns.

Each tensor has the legs (left, system, copy, right). The ancillas' tensors follow those of the sites. After
the projection only their entry [:, 0, 0, :] is left, and these are multiplied into the last site's tensor:

    ──site 1── … ──site n──ancillas── … ──
       │  │         │  │     0  0
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._linalg import frozen
from pl_fluct.backends.backend import TENSOR_DEVICE
from pl_fluct.backends.open_device import OpenDevice
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.networks import measurements
from pl_fluct.networks.projectors import share_outside
from pl_fluct.networks.states import Accuracy, State
from pl_fluct.planning.plan import Plan
from pl_fluct.preparations.purification import Purification
from pl_fluct.results.observables.free_energy import BlockAmplitude, log_shift
from pl_fluct.results.observables.tensor_source import TensorSource
from pl_fluct.results.result import WHOLE_STATE, IndirectResult, no_purification
from pl_fluct.simulators.amplified import AmplifiedCircuit
from pl_fluct.simulators.tensor.kernels import Kernels
from pl_fluct.simulators.tensor.layout import Layout
from pl_fluct.simulators.tensor.simulator import Simulator
from pl_fluct.templates.thermal_state_prep import ThermalStatePrep

_FINER = 0.1
"""The tolerance of the last compression and of the reference state, over the run's own. A factor of ten keeps
their errors small beside the one that is measured."""
_FAILURE_GAIN = 1e-3
"""The weight of the failure branch's errors, as in a run whose rounds remove that branch."""


class _SingleBlock(Simulator):
    """Runs a plan's circuit only as far as its rounds."""

    def success_branch(self, circuit: ThermalStatePrep, accuracy: Accuracy) -> State:
        """Its norm is the amplitude of one block. The failure branch is not needed, so it may be rough."""
        with qml.QueuingManager.stop_recording():
            parts = AmplifiedCircuit(circuit, circuit.wires)
            return self._success(parts, self._layout.zero_state(), accuracy, _FAILURE_GAIN)[0]


class TensorResult(IndirectResult):
    """A `Result` whose post-selected state is a matrix product.

    Its `state` and `density_matrix` need 13 sites or fewer.

    Attributes:
        truncation_error: The simulator's estimate of its own error in that state, as a norm.
        bond_dimension: The largest in that state.
    """

    def __init__(self, plan: Plan, opened: OpenDevice, circuit: ThermalStatePrep) -> None:
        [placed] = opened.placed([circuit])
        state, layout, accuracy = opened.device.simulate([placed], placed.wires)
        sites = plan.problem.sites
        ancillas = placed.wires[2 * sites :]
        success = Kernels(layout).project(ancillas, state) if ancillas else state
        if not success.norm > 0:
            raise ValueError("The ancillas are never all 0, so there is no state to post-select.")
        super().__init__(plan, TENSOR_DEVICE, min(1.0, (success.norm / state.norm) ** 2))
        chain = success.normalised().compressed(accuracy._replace(max_bond=state.bond).times(_FINER))
        ending = np.ones(1)
        for tensor in reversed(chain.tensors[sites:]):
            ending = tensor[:, 0, 0] @ ending
        tensors = [*chain.tensors[: sites - 1], chain.tensors[sites - 1] @ ending[:, None]]
        labels = dict(zip(placed.wires, circuit.wires, strict=True))
        self.truncation_error, self.bond_dimension = chain.error, chain.bond
        self._chain = State(tensors, phase=chain.phase).normalised()
        self._layout = Layout(tuple(tuple(map(labels.get, site)) for site in layout.sites[:sites]))
        self._accuracy, self._circuit, self._circuit_layout = accuracy, placed, layout
        self._registers = circuit.wires[: 2 * sites]

    @property
    def state(self) -> np.ndarray:
        """The normalised state as an N×N matrix: the system down, the copy across."""
        if not self.plan.preparation.has_copy:
            raise no_purification()
        return self._factor

    @cached_property
    def _factor(self) -> np.ndarray:
        problem = self.plan.problem
        _checks.dense_size(problem.sites, WHOLE_STATE)
        vector = measurements.vector(self._chain, self._layout.places(self._registers))
        return frozen(vector.reshape(problem.target.dimension, -1))

    @cached_property
    def trace_distance(self) -> float:
        """The measured error of the purification, so an upper bound on that of the system.

        It is the distance from a thermofield double that is computed separately, by cooling, and is checked
        against variational bounds.
        """
        plan = self.plan
        chain = Purification(plan.preparation, self._layout.order(plan.system_wires))
        exact = chain.cooling.checked(self._accuracy.times(_FINER), plan.epsilon)
        return measurements.distance(exact, self._chain)

    def _leakage(self, sector: Subspace) -> float:
        return share_outside(sector, self._layout.order(self.plan.system_wires), self._chain)

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator on the system wires."""
        observable = self._observable(op)
        return self._source.mean(observable) + observable.offset

    @cached_property
    def _source(self) -> TensorSource:
        pieces = self._chain, self._layout, self._registers, self._accuracy
        return TensorSource(self.plan, *pieces, self.truncation_error)

    @cached_property
    def _block_amplitude(self) -> BlockAmplitude:
        """Rounds hide it, so then one block is run again without them."""
        if not self.plan.rounds:
            return BlockAmplitude(math.sqrt(self.acceptance_rate), 0.0, log_shift(self.truncation_error))
        success = _SingleBlock(self._circuit_layout).success_branch(self._circuit, self._accuracy)
        return BlockAmplitude(success.norm, 0.0, log_shift(success.error))

    def _reduced_state(self, wires: Wires) -> np.ndarray:
        return measurements.reduced_state(self._chain, self._layout.places(wires))

    def _rows(self) -> dict[str, Any]:
        own = {"truncation_error": self.truncation_error, "bond_dimension": self.bond_dimension}
        return super()._rows() | own
