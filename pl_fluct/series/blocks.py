"""Block-encodings of a series in a unitary U: ancilla circuits that alternate with controlled powers of U.

A block S holds the series in its top-left corner, where the ancillas start and end in |0⟩:

    ⟨0|S|0⟩ = Σ_{|j|≤J} c_j·U^j / α.

The norm α is sup|f| for `GQSP`, twice that for `PaperQSP` (`lem:lemmaQSP`), and Σ|c_j| for `LCU`
(`lem:lemmaLCU`).
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import scipy.fft

from pl_fluct._limits import MAX_SERIES_DEGREE
from pl_fluct._linalg import Value, fingerprint, frozen
from pl_fluct.circuits.circuit import Circuit, Gate, inverted
from pl_fluct.circuits.multiplexers import conjugated, diagonal, load_probabilities, multiplexed
from pl_fluct.circuits.synthesis import euler_gates
from pl_fluct.series import angles
from pl_fluct.series.fourier import Series, orders

HEADROOM = 0.999
"""The sup norm to which a series is scaled for signal processing; the solver needs it below 1."""
_TOLERANCE = 1e-10
"""The most by which a block's own series may differ from the one asked for, summed over the coefficients."""


class Query(NamedTuple):
    """U^power when an ancilla has the given value."""

    ancilla: int
    value: int
    power: int


class Block(Value):
    """`mixers[0]`, `queries[0]`, `mixers[1]`, … in the order they act. Its numbers are `parameters`."""

    name: ClassVar[str]
    layout: ClassVar[tuple[int | None, ...]]
    """The shape of `parameters`, with `None` for 2J + 1."""

    def __init__(self, parameters: np.ndarray) -> None:
        self.parameters = frozen(np.array(parameters))

    @cached_property
    def digest(self) -> str:
        return fingerprint(self.name, self.parameters)

    @staticmethod
    def ancilla_count(degree: int) -> int:
        """The ancillas for a series of this degree."""
        raise NotImplementedError

    @classmethod
    def query_count(cls, degree: int) -> int:
        """The uses of controlled U or U†, with U^k counted k times."""
        return 2 * degree

    @classmethod
    def loose_power(cls, degree: int) -> int:
        """The sum of the powers of all the queries."""
        return 0

    @classmethod
    def cnot_count(cls, degree: int) -> int:
        """The CNOTs among the ancillas."""
        raise NotImplementedError

    @staticmethod
    def norm(series: Series) -> float:
        """The least α for which this kind of block holds f/α."""
        raise NotImplementedError

    @classmethod
    def encode(cls, coefficients: np.ndarray) -> Self:
        """The block whose top-left corner is the series, checked by rebuilding the series from it."""
        block = cls(cls._solve(coefficients))
        error = float(np.abs(block.coefficients - coefficients).sum())
        if not error <= _TOLERANCE:
            raise ValueError(
                f"`coefficients` must be reproduced by the block to {_TOLERANCE:g}, but the error is "
                f"{error:.3g}. Scale the series further below 1."
            )
        return block

    @staticmethod
    def _solve(coefficients: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @classmethod
    def check_shape(cls, name: str, parameters: np.ndarray) -> None:
        """Refuse parameters that do not have the block's layout."""
        odd_lengths = range(1, 2 * MAX_SERIES_DEGREE + 2, 2)
        if parameters.ndim != len(cls.layout) or any(
            size not in ([wanted] if wanted else odd_lengths)
            for size, wanted in zip(parameters.shape, cls.layout, strict=True)
        ):
            layout = ", ".join(str(size or "2J + 1") for size in cls.layout)
            raise ValueError(
                f"`{name}` must have shape ({layout}) with J at most {MAX_SERIES_DEGREE:,}, "
                f"but has {parameters.shape}."
            )

    @property
    def degree(self) -> int:
        """J."""
        return int(self.parameters.shape[self.layout.index(None)]) // 2

    @property
    def ancillas(self) -> int:
        """The number of ancillas."""
        return self.ancilla_count(self.degree)

    @cached_property
    def queries(self) -> list[Query]:
        """U on |0⟩ and U† on |1⟩ in turn, which gives the negative powers at no extra cost."""
        return [Query(self.ancillas - 1, 0, 1), Query(self.ancillas - 1, 1, -1)] * self.degree

    @cached_property
    def mixers(self) -> list[Circuit]:
        """The circuits on the ancillas, one more than the queries."""
        raise NotImplementedError

    @cached_property
    def matrices(self) -> list[np.ndarray]:
        """The matrices of `mixers`."""
        return [mixer.matrix() for mixer in self.mixers]

    def column(self, phases: np.ndarray, start: int = 0) -> np.ndarray:
        """What the block makes of ancillas in |`start`⟩, for each eigenphase of U."""
        state = np.multiply.outer(self.matrices[0][:, start] + 0j, np.ones(len(phases)))
        factors = {power: np.exp(1j * power * phases) for power in {query.power for query in self.queries}}
        # The legs of the reshaped state are (earlier ancillas, the query's control, later ancillas, phase).
        for query, matrix in zip(self.queries, self.matrices[1:], strict=True):
            state.reshape(2**query.ancilla, 2, -1, len(phases))[:, query.value] *= factors[query.power]
            state = matrix @ state
        return state

    def matrix_coefficients(self) -> np.ndarray:
        """The matrices C_{−K}, …, C_K on the ancillas for which the whole block is Σ C_k ⊗ U^k."""
        reach = max(sum(max(0, sign * query.power) for query in self.queries) for sign in (1, -1))
        phases = math.tau * np.arange(2 * reach + 1) / (2 * reach + 1)
        values = np.array([self.column(phases, start) for start in range(2**self.ancillas)]).T
        return scipy.fft.fft(values, axis=0, norm="forward")[orders(phases)]

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The series in the top-left corner, rebuilt from the block's own numbers."""
        points = 2 * self.degree + 1
        values = self.column(math.tau * np.arange(points) / points)[0]
        return frozen(scipy.fft.fft(values, norm="forward")[orders(values)])


class GQSP(Block):
    """Generalised QSP (Motlagh and Wiebe, arXiv:2308.01501). Parameters: (2J + 1, 3) `Rot` angles."""

    name = "gqsp"
    layout = (None, 3)
    _solve = staticmethod(angles.gqsp_angles)

    @staticmethod
    def ancilla_count(degree: int) -> int:
        return 1

    @classmethod
    def cnot_count(cls, degree: int) -> int:
        return 0

    @staticmethod
    def norm(series: Series) -> float:
        return series.sup / HEADROOM if series.degree else series.sup

    @cached_property
    def mixers(self) -> list[Circuit]:
        return [Circuit(1, euler_gates(triple, 0)) for triple in self.parameters]


class PaperQSP(Block):
    """The paper's S_QSP, which holds half of a real series. Parameters: (2, 2J + 1), Φ1 and Φ2.

    Its four branches V_Φ1, V_Φ1†, V_Φ2·e^{−iπX/2} and e^{iπX/2}·V_Φ2† differ only in their phases, since
    𝒲† = Z𝒲Z. So they share one sequence of 2J queries, and two ancillas select the phases.
    """

    name = "qsp"
    layout = (2, None)

    @staticmethod
    def ancilla_count(degree: int) -> int:
        return 3

    @classmethod
    def cnot_count(cls, degree: int) -> int:
        """Four for each selected rotation: one in each of the 2J + 1 mixers, and one more at each end."""
        return 4 * (2 * degree + 3)

    @staticmethod
    def norm(series: Series) -> float:
        return 2 * series.sup / HEADROOM

    @staticmethod
    def _solve(coefficients: np.ndarray) -> np.ndarray:
        skew = float(np.abs(coefficients - coefficients[::-1].conj()).max())
        if skew > _TOLERANCE:
            raise ValueError(
                "`coefficients` must satisfy c_{−j} = c_j* for the three-ancilla circuit, "
                f"but they differ by {skew:.3g}."
            )
        return angles.qsp_phases(2 * coefficients)

    @cached_property
    def mixers(self) -> list[Circuit]:
        def selected(turns: np.ndarray) -> list[Gate]:
            return multiplexed("RZ", turns, (0, 1), 2)

        first, second = self.parameters
        # A row for each mixer, and a column for each of the four branches.
        table = np.array([first[::-1], -first, second[::-1], -second]).T
        table[0, 1::2] -= math.pi / 2
        table[-1, 1::2] += math.pi / 2
        basis = [Gate("Hadamard", (2,))]
        spread = [Gate("Hadamard", (0,)), Gate("Hadamard", (1,))]
        pieces = [conjugated(basis, selected(-2 * row)) for row in table]
        pieces[0] = [*spread, *basis, *selected(np.array([0, 0, math.pi, 0])), *pieces[0]]
        pieces[-1] = [*pieces[-1], *selected(np.array([0, 0, 0, -math.pi])), *basis, *spread]
        return [Circuit(3, piece) for piece in pieces]


class LCU(Block):
    """A linear combination of powers of U, selected in binary. Parameters: the 2J + 1 coefficients.

    The index j + 2^{m−1} selects U^j, so the top ancilla applies U^{−2^{m−1}} on |0⟩ and no uncontrolled
    shift is needed.
    """

    name = "lcu"
    layout = (None,)

    @staticmethod
    def ancilla_count(degree: int) -> int:
        return (2 * degree + 1).bit_length()

    @classmethod
    def query_count(cls, degree: int) -> int:
        return int(2 ** cls.ancilla_count(degree) - 1) if degree else 0

    @classmethod
    def loose_power(cls, degree: int) -> int:
        return -1 if degree else 0

    @classmethod
    def cnot_count(cls, degree: int) -> int:
        """Loading the weights, setting the phases and unloading take 2^m − 2 each, on m ancillas."""
        return int(3 * (2 ** cls.ancilla_count(degree) - 2))

    @staticmethod
    def norm(series: Series) -> float:
        return series.l1

    @staticmethod
    def _solve(coefficients: np.ndarray) -> np.ndarray:
        return coefficients + 0j

    @cached_property
    def queries(self) -> list[Query]:
        top = self.ancillas - 1
        lower = [Query(top - bit, 1, 2**bit) for bit in range(top)]
        return [*lower, Query(0, 0, -(2**top))] if self.degree else []

    @cached_property
    def mixers(self) -> list[Circuit]:
        qubits = range(self.ancillas)
        padded = np.zeros(2**self.ancillas, complex)
        padded[orders(self.parameters) + len(padded) // 2] = self.parameters
        load = load_probabilities(np.abs(padded), qubits)
        pieces: list[list[Gate]] = [[*load, *diagonal(np.angle(padded), qubits)], *([] for _ in self.queries)]
        pieces[-1] += inverted(load)
        return [Circuit(self.ancillas, piece) for piece in pieces]

    @cached_property
    def coefficients(self) -> np.ndarray:
        return frozen(self.parameters / np.abs(self.parameters).sum())
