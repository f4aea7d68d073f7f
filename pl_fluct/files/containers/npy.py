"""NumPy's `.npy` matrices."""

from __future__ import annotations

import tokenize
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from pl_fluct.files.formats.matrices import check_array
from pl_fluct.files.terms import ReadError


def header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of the array."""
    first = npy_format.read_magic(file) == (1, 0)
    shape, _, dtype = (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(file)
    return shape, dtype


def read_matrix(file: IO[bytes]) -> np.ndarray:
    """A 2^n × 2^n array of numbers. The header is checked before any data is read."""
    try:
        check_array(*header(file))
        file.seek(0)
        return np.asarray(np.load(file, allow_pickle=False))
    except (ValueError, EOFError, SyntaxError, tokenize.TokenError) as error:
        raise ReadError(f"the file is truncated or is not a .npy array ({error})") from None
