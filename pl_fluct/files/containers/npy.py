"""NumPy's `.npy` matrices, and SciPy's sparse ones, which are archives of such arrays."""

from __future__ import annotations

import math
import tokenize
import zipfile
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy_format

from pl_fluct.files.formats.matrices import check_array
from pl_fluct.files.terms import ReadError

_MALFORMED = (ValueError, SyntaxError, tokenize.TokenError)
"""What NumPy raises for a damaged header."""


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of the array."""
    if npy_format.read_magic(file) == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    return shape, dtype


def read_matrix(file: IO[bytes]) -> np.ndarray:
    """A 2^n × 2^n array of numbers. The header is checked before any data is read."""
    try:
        check_array(*_header(file))
        file.seek(0)
        return np.asarray(np.load(file, allow_pickle=False))
    except (*_MALFORMED, EOFError) as error:
        raise ReadError(f"the file is truncated or is not a .npy array ({error})") from None


def read_sparse_matrix(archive: zipfile.ZipFile, file: IO[bytes]) -> np.ndarray:
    """What `scipy.sparse.save_npz` writes. No array may claim more bytes than its member has."""
    try:
        for member in archive.infolist():
            with archive.open(member) as array:
                shape, dtype = _header(array)
            if dtype.hasobject or math.prod(shape) * dtype.itemsize > member.file_size:
                raise ValueError(f"{member.filename} is truncated, or is a pickle, which is never loaded")
        with archive.open("shape.npy") as array:
            check_array(np.load(array, allow_pickle=False).ravel()[:3].tolist())
        file.seek(0)
        matrix = scipy.sparse.load_npz(file)
        check_array(matrix.shape, matrix.dtype)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return np.asarray(matrix.toarray())
    except (*_MALFORMED, TypeError, KeyError, AttributeError, IndexError) as error:
        raise ReadError(f"the file is not a SciPy sparse matrix ({error})") from None
