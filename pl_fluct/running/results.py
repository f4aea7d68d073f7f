"""What running a plan returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from pennylane.wires import Wires

from pl_fluct import _report, _wires
from pl_fluct._linalg import dagger, frozen
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem


class Estimate(float):
    """A mean over shots: a float with a `standard_error`."""

    standard_error: float

    def __new__(cls, value: float, standard_error: float) -> Estimate:
        estimate = super().__new__(cls, value)
        estimate.standard_error = float(standard_error)
        return estimate

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Estimate, (float(self), self.standard_error)

    def __repr__(self) -> str:
        return f"{float(self):.6g} ± {self.standard_error:.2g}"


def distance_from_thermal(problem: ThermalProblem, density_matrix: np.ndarray) -> float:
    """½‖ρ − ρ1‖₁, against the exact state from diagonalisation."""
    return float(np.abs(scipy.linalg.eigvalsh(density_matrix - problem.thermal_state())).sum() / 2)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The post-selected state vector that a simulator returned.

    Attributes:
        device: The name of the device.
        state: The normalised state as an N×N matrix: the system down, the copy across.
        acceptance_rate: The probability that the ancillas were all |0⟩.
    """

    plan: Plan
    device: str
    state: np.ndarray
    acceptance_rate: float

    @cached_property
    def density_matrix(self) -> np.ndarray:
        """The state of the system, in the order of `plan.system_wires`."""
        return frozen(self.state @ dagger(self.state))

    @cached_property
    def trace_distance(self) -> float:
        """The measured error: the trace distance from the exact thermal state."""
        return distance_from_thermal(self.plan.problem, self.density_matrix)

    def expval(self, op: Any) -> float:
        """The expectation value of a Hermitian operator or matrix on the system wires."""
        observable = to_hamiltonian("op", op, self.plan.system_wires)
        return float(np.vdot(observable.matrix(), self.density_matrix).real) + observable.offset

    def reduced_state(self, wires: Any) -> np.ndarray:
        """The density matrix of some of the system's wires, in the order given."""
        labels = _wires.as_wires("wires", wires)
        if not labels:
            raise ValueError("`wires` must have at least one wire, but is empty.")
        _wires.check_within("wires", labels, self.plan.system_wires)
        return self._reduced_state(labels)

    def _reduced_state(self, wires: Wires) -> np.ndarray:
        axes = self.plan.system_wires.indices(wires)
        tensor = self.state.reshape(*[2] * self.plan.problem.sites, -1)
        factor = np.moveaxis(tensor, axes, range(len(axes))).reshape(2 ** len(axes), -1)
        return np.asarray(factor @ dagger(factor))

    def _rows(self) -> dict[str, Any]:
        return {
            "device": self.device,
            "queries": self.plan.queries,
            "acceptance_rate": self.acceptance_rate,
            "error_bound": self.plan.error_bound,
            "trace_distance": self.trace_distance,
        }

    def __repr__(self) -> str:
        return _report.aligned("Result", self._rows(), self.plan.notes)


Basis = Mapping[int, str]
"""The Pauli letter measured on each site; Z where none is given."""


class SampledResult:
    """Post-selected shots. Each measurement basis is run once, with `shots` shots, when first needed.

    The error bound covers the ideal circuit. It says nothing of a device's noise.
    """

    def __init__(self, plan: Plan, device: str, shots: int, measure: Callable[[Basis], np.ndarray]) -> None:
        self._plan, self._device, self._shots, self._measure = plan, device, shots, measure
        self._accepted: dict[tuple[tuple[int, str], ...], np.ndarray] = {}
        self._received: dict[tuple[tuple[int, str], ...], int] = {}
        self._bits({})

    def _bits(self, basis: Basis) -> np.ndarray:
        key = tuple(sorted(item for item in basis.items() if item[1] != "Z"))
        if key not in self._accepted:
            bits, sites = self._measure(dict(key)), self._plan.problem.sites
            accepted = bits[~bits[:, sites:].any(axis=1), :sites]
            if not len(accepted):
                raise ValueError(
                    f"None of the {len(bits):,} `shots` was accepted: the ancillas were never all 0. "
                    f"Without noise a shot succeeds with probability {self._plan.success_probability:.3g}. "
                    "Take more shots, amplify, or use a `unitary` that raises the cutoff."
                )
            self._accepted[key], self._received[key] = frozen(accepted), len(bits)
        return self._accepted[key]

    @property
    def plan(self) -> Plan:
        """The plan that was run."""
        return self._plan

    @property
    def device(self) -> str:
        """The name of the device."""
        return self._device

    @property
    def shots(self) -> int:
        """The shots asked for in each basis, before post-selection."""
        return self._shots

    @property
    def shots_received(self) -> int:
        """The shots that came back in the computational basis. IonQ's need not number `shots`."""
        return self._received[()]

    @property
    def samples(self) -> np.ndarray:
        """The accepted bits of the system in the computational basis, one row for each shot."""
        return self._bits({}).astype(int)

    @property
    def acceptance_rate(self) -> Estimate:
        """The share of the shots in the computational basis whose ancillas were all 0."""
        rate = len(self._bits({})) / self.shots_received
        return Estimate(rate, math.sqrt(rate * (1 - rate) / self.shots_received))

    @property
    def density_matrix(self) -> np.ndarray:
        """Not known from shots."""
        raise ValueError("`density_matrix` needs the state vector, but this run took shots. Use `expval`.")

    @property
    def trace_distance(self) -> None:
        """`None`: it is not known from shots."""
        return None

    def expval(self, op: Any) -> Estimate:
        """The expectation value of a Hermitian operator on the system wires, with its standard error."""
        observable = to_hamiltonian("op", op, self._plan.system_wires)
        groups: list[tuple[dict[int, str], list[pauli.Word]]] = []
        for word in observable.terms:
            letters = dict(pauli.letters(word))
            for basis, words in groups:
                if all(basis.get(site, letter) == letter for site, letter in letters.items()):
                    basis |= letters
                    words.append(word)
                    break
            else:
                groups.append((letters, [word]))
        # Distinct groups conflict on some site, so their bases differ and their shots are independent.
        mean, variance = observable.offset, 0.0
        for basis, words in groups:
            bits = self._bits(basis)
            values = np.zeros(len(bits))
            for word in words:
                values += observable.terms[word] * (1 - 2 * (bits[:, pauli.support(word)].sum(axis=1) % 2))
            mean += float(values.mean())
            variance += float(values.var(ddof=1)) / len(values) if len(values) > 1 else math.inf
        return Estimate(mean, math.sqrt(variance))

    def __repr__(self) -> str:
        rows = {
            "device": self._device,
            "shots": self._shots,
            "queries": self._plan.queries,
            "acceptance_rate": repr(self.acceptance_rate),
            "error_bound": self._plan.error_bound,
        }
        return _report.aligned("SampledResult", rows, self._plan.notes)
