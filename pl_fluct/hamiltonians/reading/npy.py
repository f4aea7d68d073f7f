"""NumPy's `.npy` matrices."""

from __future__ import annotations

import tokenize
from typing import BinaryIO

import numpy as np
import pennylane as qml
from numpy.lib import format as npy_format
from pennylane.operation import Operator

from pl_fluct._checks import MAX_DENSE_SITES
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.reading.terms import ReadError


def read_matrix(file: BinaryIO) -> np.ndarray:
    """A 2^n × 2^n array of numbers. The header is checked before any data is read."""
    try:
        first = npy_format.read_magic(file) == (1, 0)
        shape, _, dtype = (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(
            file
        )
        if dtype.kind not in "biufc":
            raise ReadError(
                f"the array must hold numbers, but has the type {dtype}; a pickle is never loaded"
            )
        if (
            len(shape) != 2
            or shape[0] != shape[1]
            or shape[0] not in (2**n for n in range(1, MAX_DENSE_SITES + 1))
        ):
            raise ReadError(
                f"the array must be 2^n × 2^n with n from 1 to {MAX_DENSE_SITES}, but has shape {shape}"
            )
        file.seek(0)
        return np.asarray(np.load(file, allow_pickle=False))
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError) as error:
        raise ReadError(f"the file is truncated or is not a .npy array ({error})") from None


def read(file: BinaryIO) -> Operator:
    """The matrix on the wires 0 to n − 1, with wire 0 as the most significant bit."""
    matrix = read_matrix(file)
    try:
        checked = to_hamiltonian("matrix", matrix, [])
    except ValueError as error:
        raise ReadError(str(error).rstrip(".")) from None
    with qml.QueuingManager.stop_recording():
        return qml.Hermitian(matrix.astype(np.result_type(matrix, float), copy=False), range(checked.sites))
