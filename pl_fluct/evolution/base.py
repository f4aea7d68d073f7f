"""What all evolutions share. Each stands for the paper's `eq:Fourierunitary`,

    U = e^{iλW} = e^{iλH1} ⊗ e^{−iλH0*},    for the work operator W = H1⊗1 − 1⊗H0* (`eq:WorkOp`).

The system is on the first n qubits and the copy on the next n. Any work qubits follow.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pl_fluct._linalg import Value, fingerprint
from pl_fluct.circuits.circuit import Circuit, Gate
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.series import fourier


class Eigenbasis(NamedTuple):
    """The eigenphases and eigenvectors of a unitary on one register."""

    phases: np.ndarray
    vectors: np.ndarray


class Evolution(Value):
    """U for a given pair of Hamiltonians and time λ.

    A two-register state is a matrix Ψ. U multiplies entry (n, m) of L†ΨR by e^{iθ_nm}, where L and R are
    the vectors in `eigenbases` and θ is `phases`.
    """

    method: ClassVar[str]
    is_gates: ClassVar[bool] = False
    """Whether `gates` holds only CNOTs and one-qubit gates."""
    is_linear: ClassVar[bool] = True
    """Whether its generator is W itself, and not a function of W."""
    keeps_sectors: ClassVar[bool] = True
    """Whether it is a function of H0 and H1, and so keeps whatever sector they do."""
    default_settings: ClassVar[Mapping[str, int]] = {}
    """The method's own constructor arguments, at their defaults."""

    def __init__(self, h0: Hamiltonian, h1: Hamiltonian, time: float) -> None:
        self.h0, self.h1, self.time = h0, h1, time

    @property
    def settings(self) -> dict[str, int]:
        """The method's own constructor arguments."""
        return {}

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.method, self.h0, self.h1, self.time, self.settings)

    def within(self, sector: Subspace | None) -> Evolution:
        """The same U, with its `eigenbases` and `response` on the states of a sector. It must keep them."""
        if sector is None:
            return self
        restricted = copy.copy(self)
        for name in ("digest", "eigenbases"):
            vars(restricted).pop(name, None)
        restricted.h0, restricted.h1 = self.h0.within(sector), self.h1.within(sector)
        return restricted

    @property
    def sites(self) -> int:
        """The qubits in one register."""
        return self.h1.sites

    @property
    def work_qubits(self) -> int:
        """Extra qubits, which start in |0⟩ and are post-selected on it."""
        return 0

    @property
    def width(self) -> int:
        """The qubits of `gates`."""
        return 2 * self.sites + self.work_qubits

    @property
    def is_steered(self) -> bool:
        """Whether a block's queries are `steered_gates`, in place of controlled U and U†."""
        return False

    @property
    def offset(self) -> float:
        """The identity part of W."""
        return self.h1.offset - self.h0.offset

    @property
    def phase(self) -> float:
        """The phase of U that comes from `offset`."""
        return self.offset_phase(self.time, self.offset)

    @classmethod
    def offset_phase(cls, time: float, offset: float) -> float:
        """`phase` for any time and offset. Under a function of W the offset is inside that function."""
        return math.remainder(time * offset, math.tau) if cls.is_linear else 0.0

    @cached_property
    def eigenbases(self) -> tuple[Eigenbasis, Eigenbasis]:
        """L with its phases, and R with its phases."""
        left, right = self.h1.spectrum, self.h0.spectrum
        return (
            Eigenbasis(self.time * left.levels, left.vectors),
            Eigenbasis(-self.time * right.levels, right.vectors),
        )

    def phases(self) -> np.ndarray:
        """θ."""
        left, right = self.eigenbases
        return np.add.outer(left.phases + self.phase, right.phases)

    def factors(self) -> np.ndarray:
        """e^{iθ}."""
        left, right = self.eigenbases
        return np.multiply.outer(np.exp(1j * (left.phases + self.phase)), np.exp(1j * right.phases))

    def response(self, coefficients: np.ndarray) -> np.ndarray:
        """The factor by which Σ c_j U^j multiplies each entry. It has rank 2J + 1, so it is one product."""
        powers = 1j * fourier.orders(coefficients)
        left, right = (np.exp(np.multiply.outer(basis.phases, powers)) for basis in self.eigenbases)
        return left * fourier.shifted(coefficients, self.phase) @ right.T

    def gates(self, time: Any = None) -> list[Gate]:
        """U with its active gates marked. `time`, which may be a trainable tensor, replaces λ."""
        raise NotImplementedError

    @cached_property
    def circuit(self) -> Circuit:
        """`gates` as a circuit."""
        return Circuit(self.width, self.gates())

    def steered_gates(self, control: int) -> list[Gate]:
        """V where the control is 0 and V† where it is 1, for V² = U."""
        raise NotImplementedError

    def controlled_cnots(self) -> int | None:
        """The CNOTs in one query, without building it; `None` if U is a dense matrix."""
        return None

    def loose_cnots(self) -> int:
        """The CNOTs in a V with no control, which a steered block may have left over."""
        return 0

    def log_error(self, first_moment: float, second_moment: float) -> float:
        """ln of a bound on ‖f(U) − f(e^{iλW})‖, from Σ|j||c_j| and Σj²|c_j|, with no spectrum."""
        return -math.inf
