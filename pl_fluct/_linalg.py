"""Small dense-matrix helpers."""

from __future__ import annotations

import cmath
import hashlib
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.linalg

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""1, X, Y and Z."""


def product(*factors: np.ndarray) -> np.ndarray:
    """A matrix product that keeps real factors real, which halves the work of a mixed product."""
    result = factors[0]
    for factor in factors[1:]:
        if np.iscomplexobj(result) == np.iscomplexobj(factor):
            result = result @ factor
        elif np.iscomplexobj(factor):
            result = (result @ np.ascontiguousarray(factor).view(float)).view(complex)
        else:
            mixed = np.empty((*result.shape[:-1], factor.shape[-1]), complex)
            mixed.real = np.ascontiguousarray(result.real) @ factor
            mixed.imag = np.ascontiguousarray(result.imag) @ factor
            result = mixed
    return result


def dagger(matrix: np.ndarray) -> np.ndarray:
    """The conjugate transpose, with no copy of a real matrix."""
    return matrix.conj().T if np.iscomplexobj(matrix) else matrix.T


def apply_on_axes(matrix: np.ndarray, tensor: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Apply a 2^k × 2^k matrix to k two-level axes of a tensor."""
    front = range(len(axes))
    moved = np.moveaxis(tensor, axes, front)
    return np.moveaxis(product(matrix, moved.reshape(len(matrix), -1)).reshape(moved.shape), front, axes)


def unitary_eigenbasis(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenphases and eigenvectors of a unitary. The Schur form keeps degenerate ones orthonormal."""
    triangle, vectors = scipy.linalg.schur(matrix.astype(complex), output="complex", check_finite=False)
    return np.angle(np.diag(triangle)), vectors


def angle_between(state: np.ndarray, unit: np.ndarray) -> tuple[float, float, float]:
    """The sine of the angle from a unit vector to a state, the state's norm, and its phase."""
    norm, overlap = float(np.linalg.norm(state)), complex(np.vdot(unit, state))
    if not norm > 0:
        return 1.0, 0.0, 0.0
    return float(np.linalg.norm(state - overlap * unit)) / norm, norm, cmath.phase(overlap)


def walsh_hadamard(rows: np.ndarray) -> np.ndarray:
    """Σ_z rows[..., z]·(−1)^{z·b} for every b."""
    out = np.array(rows, order="C")
    half = 1
    while half < out.shape[-1]:
        pairs = out.reshape(-1, 2, half)
        difference = pairs[:, 0] - pairs[:, 1]
        pairs[:, 0] += pairs[:, 1]
        pairs[:, 1] = difference
        half *= 2
    return out


def frozen(values: np.ndarray) -> np.ndarray:
    """The same array, made read-only."""
    values.flags.writeable = False
    return values


def fingerprint(*parts: Any) -> str:
    """A digest of arrays and of values with a faithful `repr`."""
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).tobytes())
        else:
            digest.update((part.digest if isinstance(part, Value) else repr(part)).encode())
        digest.update(b"|")
    return digest.hexdigest()


class Value:
    """An immutable object compared by content, as PennyLane requires of hyperparameters."""

    @property
    def digest(self) -> str:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, type(self)) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.digest}>"
