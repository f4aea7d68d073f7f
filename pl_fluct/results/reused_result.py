"""What a noisy run without shots returns, for a plan that reuses its qubits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks
from pl_fluct._linalg import frozen
from pl_fluct.backends.backend import DEFAULT_DEVICE
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.planning.plan import Plan
from pl_fluct.results.estimates import Estimate
from pl_fluct.results.mixed_result import MixedResult
from pl_fluct.results.observables.measured_source import FurtherCircuits, MeasuredSource
from pl_fluct.results.observables.sources import Source
from pl_fluct.results.result import WHOLE_STATE, IndirectResult, distance_from_thermal
from pl_fluct.simulators.site_by_site import PauliChain

_MOST_SITES_IN_FULL = 9
"""Up to here the whole state is contracted for `trace_distance`, in about a second."""


class ReusedResult(MixedResult):
    """A `MixedResult` whose state is held site by site, so that its length costs no memory.

    Args:
        expval: Gives values as they are read, with any mitigation.
    """

    def __init__(
        self,
        plan: Plan,
        chain: PauliChain,
        expval: Callable[[Hamiltonian], Estimate],
        further_circuits: FurtherCircuits,
        notes: Sequence[str],
        doubts: Sequence[str],
        *,
        is_mitigated: bool,
    ) -> None:
        self._chain, self._expval, self._further_circuits = chain, expval, further_circuits
        self._notes, self._doubts, self._readings = list(notes), list(doubts), None
        self._is_mitigated = is_mitigated
        IndirectResult.__init__(self, plan, DEFAULT_DEVICE, 1.0)

    @cached_property
    def _source(self) -> Source:
        return MeasuredSource(self.plan, self._expval, self._further_circuits)

    @cached_property
    def density_matrix(self) -> np.ndarray:
        """The state of the system, in the order of `plan.system_wires`."""
        _checks.dense_size(self.plan.problem.sites, WHOLE_STATE)
        return frozen(self._reduced_state(self.plan.system_wires))

    @cached_property
    def trace_distance(self) -> float | None:  # type: ignore[override]
        """The distance from the exact thermal state; `None` past 9 sites."""
        problem = self.plan.problem
        return (
            distance_from_thermal(problem, self.density_matrix)
            if problem.sites <= _MOST_SITES_IN_FULL
            else None
        )

    def _leakage(self, sector: Subspace) -> float:
        return self._chain.share_outside(sector)

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator on the system wires."""
        value = self._expval(self._observable(op))
        return value if self._is_mitigated else float(value)

    def _reduced_state(self, wires: Wires) -> np.ndarray:
        return self._chain.reduced_state(self.plan.system_wires.indices(wires))
