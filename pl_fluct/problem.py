"""The thermal-state preparation problem: ρ1 = e^{−βH1}/Z1 to a trace distance ε (the paper's eq:TSPP)."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks, _report, _wires
from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct._linalg import Value, fingerprint
from pl_fluct.hamiltonians import convert
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian


class ThermalProblem(Value):
    """Prepare ρ1 = e^{−βH1}/Z1, starting from the thermal state of H0.

    The problem is an immutable snapshot of its arguments. It diagonalises only when asked for something
    that needs a spectrum, and then once.

    Args:
        h0: The starting Hamiltonian. `None` takes the one-local part of `h1`; `0` starts from infinite
            temperature.
        h1: The target Hamiltonian: any Hermitian PennyLane operator, or a Hermitian matrix, which past 13
            sites must be sparse. Qiskit's `SparsePauliOp`, OpenFermion's `QubitOperator` and QuTiP's `Qobj`
            serve too.
        beta: The inverse temperature β ≥ 0.
        wires: The system's wires, in the order of every matrix taken or returned. By default, all the
            wires of `h0` and `h1`: ascending if they are integers, otherwise by first appearance.

    >>> h0 = qml.Z(0) + qml.Z(1)
    >>> problem = plf.ThermalProblem(h0, h0 - 0.5 * qml.X(0) @ qml.X(1), beta=1.0)
    >>> round(problem.free_energy_difference, 9)
    -0.072511097
    """

    beta: float
    wires: Wires
    initial: Hamiltonian
    target: Hamiltonian

    def __init__(self, h0: Any, h1: Any, beta: float, wires: Any = None) -> None:
        beta = _checks.real("beta", beta, minimum=0)
        if wires is None and convert.is_matrix(h1):
            # A matrix is on 0, 1, 2, …, unless `h0` names other wires.
            named = _wires.natural_order(convert.wires_of(h0))
            rows = h1.shape[0] if named and hasattr(h1, "shape") else 1
            counted = Wires(range((rows - 1).bit_length()))
            labels = counted if counted.contains_wires(named) else named
        elif wires is None:
            labels = _wires.natural_order(convert.wires_of(h0), convert.wires_of(h1))
        else:
            labels = _wires.as_wires("wires", wires)
        target = convert.to_hamiltonian("h1", h1, labels)
        if target.dimension == 1:
            raise ValueError(f"`h1` must act on at least one wire, but is {_checks.show(h1)}.")
        if not labels and target.is_qubits:
            labels = Wires(range(target.sites))
        initial = _initial(h0, target, labels)
        if initial.dimension != target.dimension:
            raise ValueError(
                f"`h0` must have the dimension of `h1`, {target.dimension}, but has {initial.dimension}."
            )
        vars(self).update(beta=beta, wires=labels, initial=initial, target=target)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A ThermalProblem is immutable, so `{name}` cannot be set; make a new one.")

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.initial, self.target, self.beta, self.wires.tolist())

    @property
    def h0(self) -> Any:
        """H0 as a PennyLane operator."""
        return convert.to_operator(self.initial, self.wires)

    @property
    def h1(self) -> Any:
        """H1 as a PennyLane operator."""
        return convert.to_operator(self.target, self.wires)

    @property
    def sites(self) -> int:
        """The number of qubits in one register."""
        return self.target.sites

    @property
    def work_offset(self) -> float:
        """The shift of every work value that comes from the identity terms of H0 and H1."""
        return self.target.offset - self.initial.offset

    @cached_property
    def perturbation(self) -> Hamiltonian:
        """V = H1 − H0."""
        return self.target - self.initial

    @cached_property
    def commutes(self) -> bool:
        """Whether H0 and H1 commute."""
        return self.initial.commutes_with(self.perturbation)

    @property
    def centred_free_energy_difference(self) -> float:
        """ΔA without `work_offset`."""
        if self.sites > MAX_DENSE_SITES:
            raise ValueError(
                f"`free_energy_difference` diagonalises, which is limited to {MAX_DENSE_SITES} sites, but "
                f"there are {self.sites} sites. Use `work_moments(problem, [1]).free_energy_difference`."
            )
        return self.target.spectrum.free_energy(self.beta) - self.initial.spectrum.free_energy(self.beta)

    @property
    def free_energy_difference(self) -> float:
        """ΔA = −ln(Z1/Z0)/β, and its limit at β = 0. Past 13 sites, `work_moments` gives it."""
        return self.centred_free_energy_difference + self.work_offset

    def thermal_state(self) -> np.ndarray:
        """The exact ρ1, by diagonalisation: the reference against which a circuit's error is measured."""
        spectrum = self.target.spectrum
        return spectrum.function(spectrum.populations(self.beta))

    def require_qubits(self, purpose: str) -> None:
        """Refuse a problem whose dimension is not a power of two."""
        if not self.target.is_qubits:
            raise ValueError(
                f"{purpose} needs qubits, so the dimension of `problem` must be a power of two, "
                f"but is {self.target.dimension}."
            )

    def __repr__(self) -> str:
        size: dict[str, Any] = {"levels": self.target.dimension}
        if self.wires:
            size = {"wires": _checks.show(self.wires.tolist())}
        return _report.aligned("ThermalProblem", {**size, "beta": self.beta})


def with_initial(problem: ThermalProblem, h0: Any) -> ThermalProblem:
    """The same H1 and β, from another H0."""
    return ThermalProblem(h0, problem.target, problem.beta, problem.wires)


def _initial(h0: Any, target: Hamiltonian, wires: Wires) -> Hamiltonian:
    if target.is_qubits:
        return target.one_local_part() if h0 is None else convert.to_hamiltonian("h0", h0, wires)
    if h0 is None:
        raise ValueError(
            f"`h0` may be None only if the dimension of `h1` is a power of two, but it is {target.dimension}."
        )
    if isinstance(h0, int | float):
        h0 = _checks.real("h0", h0) * np.eye(target.dimension)
    return convert.to_hamiltonian("h0", h0, wires)
