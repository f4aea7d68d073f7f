"""The thermal-state preparation problem: ρ1 = e^{−βH1}/Z1 to a trace distance ε (the paper's eq:TSPP)."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pl_fluct import _checks, _report, _wires
from pl_fluct._limits import MAX_DENSE_LEVELS, MAX_DENSE_SITES
from pl_fluct._linalg import Value, fingerprint
from pl_fluct.hamiltonians import convert, foreign
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors import hints, restriction
from pl_fluct.hamiltonians.sectors import sector as sectors
from pl_fluct.hamiltonians.sectors.sector import Sector
from pl_fluct.hamiltonians.sectors.subspace import Subspace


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
        sector: A `Sector` that both Hamiltonians keep, such as a fixed number of particles. Every state,
            level and partition function is then that of the sector.

    >>> h0 = qml.Z(0) + qml.Z(1)
    >>> problem = plf.ThermalProblem(h0, h0 - 0.5 * qml.X(0) @ qml.X(1), beta=1.0)
    >>> round(problem.free_energy_difference, 9)
    -0.072511097
    """

    beta: float
    wires: Wires
    initial: Hamiltonian
    target: Hamiltonian

    def __init__(
        self, h0: Any, h1: Any, beta: float, wires: Any = None, *, sector: Sector | None = None
    ) -> None:
        beta, of_sector = _checks.real("beta", beta, minimum=0), sectors.named_wires(sector)
        if wires is None and convert.is_matrix(h1):
            # A matrix is on 0, 1, 2, …, unless `h0` names other wires.
            named = _wires.natural_order(convert.wires_of(h0))
            rows = h1.shape[0] if named and hasattr(h1, "shape") else 1
            counted = Wires(range((rows - 1).bit_length()))
            labels = counted if counted.contains_wires(named) else named
        elif wires is None:
            labels = _wires.natural_order(convert.wires_of(h0), convert.wires_of(h1), of_sector)
        else:
            labels = _wires.as_wires("wires", wires)
        target = convert.to_hamiltonian("h1", h1, labels)
        if target.dimension == 1:
            raise ValueError(f"`h1` must act on at least one wire, but is {_checks.show(h1)}.")
        if not labels and target.is_qubits:
            labels = Wires(range(target.sites))
        vars(self).update(beta=beta, wires=labels, target=target, _levels=foreign.qutip_levels(h1))
        if sector is not None:
            self.require_qubits("`sector`")
            target = restriction.restricted("h1", target, sectors.placed(sector, labels), labels)
        elif not isinstance(h1, Hamiltonian) and (qudits := hints.qudits_behind(target)):
            _checks.warn(
                f"`h1` acts as if on {qudits}, whose unused levels are part of its thermal state unless you "
                f"pass sector={qudits}.sector."
            )
        if h0 is None and not target.is_qubits:
            raise ValueError(
                "`h0` may be None only if the dimension of `h1` is a power of two, but it is "
                f"{target.dimension}. {self._way_to_qubits}"
            )
        initial = _initial(h0, target, labels)
        if initial.dimension != target.dimension:
            raise ValueError(
                f"`h0` must have the dimension of `h1`, {target.dimension}, but has {initial.dimension}."
            )
        vars(self).update(initial=restriction.restricted("h0", initial, target.sector, labels), target=target)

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
    def sector(self) -> Sector | None:
        """The sector; `None` if there is none, or if it holds every state."""
        return None if self.subspace is None else sectors.labelled(self.subspace, self.wires)

    @property
    def dimension(self) -> int:
        """The number of levels: that of the sector, if there is one."""
        return self.target.level_count

    @property
    def subspace(self) -> Subspace | None:
        """Internal: the sector on numbered sites."""
        return self.target.sector

    @cached_property
    def leak(self) -> float:
        """Internal: a bound on the norm of what H0 and H1 take out of the sector, which is only rounding."""
        if self.subspace is None:
            return 0.0
        return sum(
            restriction.leak(part, self.subspace, self.wires)[0] for part in (self.initial, self.target)
        )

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
        if not self.target.can_diagonalise:
            limit, size = self.dense_limit()
            raise ValueError(
                f"`free_energy_difference` diagonalises, which is limited to {limit}, but there are {size}. "
                "Use `work_moments(problem, [1]).free_energy_difference`."
            )
        return self.target.spectrum.free_energy(self.beta) - self.initial.spectrum.free_energy(self.beta)

    @property
    def free_energy_difference(self) -> float:
        """ΔA = −ln(Z1/Z0)/β, and its limit at β = 0. Past 13 sites, `work_moments` gives it."""
        return self.centred_free_energy_difference + self.work_offset

    def dense_limit(self) -> tuple[str, str]:
        """Internal: the most that can be diagonalised, and the problem's own size, for a message."""
        if self.subspace is None:
            return f"{MAX_DENSE_SITES} sites", f"{self.sites} sites"
        return f"{MAX_DENSE_LEVELS:,} levels", f"{_report.number(self.dimension)} levels in its sector"

    def thermal_state(self) -> np.ndarray:
        """The exact ρ1, by diagonalisation: the reference against which a circuit's error is measured."""
        _checks.dense_size(self.sites, "`thermal_state`")
        spectrum = self.target.spectrum
        return self.target.embedded(spectrum.function(spectrum.populations(self.beta)))

    def require_qubits(self, purpose: str) -> None:
        """Refuse a problem whose dimension is not a power of two."""
        if not self.target.is_qubits:
            raise ValueError(
                f"{purpose} needs qubits, so the dimension of `problem` must be a power of two, "
                f"but is {self.target.dimension}. {self._way_to_qubits}"
            )

    @property
    def _way_to_qubits(self) -> str:
        levels = vars(self).get("_levels") or [self.target.dimension]
        return (
            f"To hold the levels in qubits, make qudits = Qudits({levels}), with the levels of each site, "
            "and pass qudits.operator(h1) with sector=qudits.sector."
        )

    def __repr__(self) -> str:
        size: dict[str, Any] = {"levels": self.target.dimension}
        if self.wires:
            size = {"wires": _checks.show(self.wires.tolist())}
        if self.subspace is not None:
            size |= {"sector": self.subspace.description, "levels": self.dimension}
        return _report.aligned("ThermalProblem", {**size, "beta": self.beta})


def with_initial(problem: ThermalProblem, h0: Any) -> ThermalProblem:
    """The same H1 and β, from another H0."""
    return ThermalProblem(h0, problem.target, problem.beta, problem.wires)


def within(problem: ThermalProblem, sector: Sector) -> ThermalProblem:
    """The problem in this sector too. An H0 that is the default stays the default."""
    _checks.instance("sector", sector, Sector)
    h0 = None if problem.initial == problem.target.one_local_part() else problem.initial
    both = sector if problem.sector is None else problem.sector & sector
    return ThermalProblem(h0, problem.target, problem.beta, problem.wires, sector=both)


def _initial(h0: Any, target: Hamiltonian, wires: Wires) -> Hamiltonian:
    if target.is_qubits:
        return target.one_local_part() if h0 is None else convert.to_hamiltonian("h0", h0, wires)
    if isinstance(h0, int | float):
        h0 = _checks.real("h0", h0) * np.eye(target.dimension)
    return convert.to_hamiltonian("h0", h0, wires)
