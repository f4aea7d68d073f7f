"""What a run on fluct.qubit returns when the plan keeps to a sector."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._linalg import frozen
from pl_fluct.backends.backend import DEFAULT_DEVICE
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables.sector_source import SectorSource
from pl_fluct.results.result import WHOLE_STATE, IndirectResult, no_purification
from pl_fluct.simulators.statevector.in_sector import SectorRun


class SectorResult(IndirectResult):
    """A `Result` that holds the state on the sector's states alone, on any number of sites.

    Its `state` and `density_matrix` are on all the states, so they need 13 sites or fewer.
    """

    def __init__(self, plan: Plan) -> None:
        self._run = SectorRun(plan)
        self._accepted = self._run.accepted
        super().__init__(plan, DEFAULT_DEVICE, self._run.acceptance_rate)

    def _embedded(self, matrix: np.ndarray) -> np.ndarray:
        return frozen(self._accepted.sector.embedded(matrix + 0j))

    @cached_property
    def state(self) -> np.ndarray:
        """The normalised state as an N×N matrix: the system down, the copy across."""
        if not self.plan.preparation.has_copy:
            raise no_purification()
        _checks.dense_size(self.plan.problem.sites, WHOLE_STATE)
        return self._embedded(self._run.purification)

    @cached_property
    def density_matrix(self) -> np.ndarray:
        """The state of the system, in the order of `plan.system_wires`."""
        _checks.dense_size(self.plan.problem.sites, WHOLE_STATE)
        return self._embedded(self._accepted.density_matrix)

    @cached_property
    def _source(self) -> SectorSource:
        return SectorSource(self.plan, self._accepted)

    @cached_property
    def trace_distance(self) -> float:
        """The measured error: the trace distance from the exact thermal state."""
        spectrum = self.plan.problem.target.spectrum
        exact = spectrum.function(spectrum.populations(self.plan.problem.beta))
        return float(np.abs(scipy.linalg.eigvalsh(self._accepted.density_matrix - exact)).sum() / 2)

    def _leakage(self, sector: Subspace) -> float:
        return 0.0

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator or matrix on the system wires."""
        observable = self._observable(op)
        return self._accepted.mean(observable) + observable.offset

    def _reduced_state(self, wires: Wires) -> np.ndarray:
        _checks.dense_size(len(wires), "`reduced_state`")
        return self._accepted.reduced_state(self.plan.system_wires.indices(wires))
