"""Matrices as text: what `numpy.savetxt` writes, and Matrix Market. And from any matrix to an operator."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pennylane as qml
import scipy.io
from pennylane.operation import Operator

from pl_fluct._checks import show
from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.files.cells import check_decimal_marks, is_number, to_number
from pl_fluct.files.rules import titles
from pl_fluct.files.terms import ReadError
from pl_fluct.files.tokens import HEADER_REACH, Line, filled_lines, line_at
from pl_fluct.hamiltonians.convert import to_hamiltonian
from pl_fluct.hamiltonians.pauli import reversed_bits

_BANNER = re.compile(r"^[ \t]*+%%?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
"""`%%MatrixMarket matrix array real general`."""
_KINDS = re.compile(
    r"matrix (coordinate|array) (real|double|integer|complex) (general|symmetric|skew-symmetric|hermitian)"
)
_REAL = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"


def check_array(shape: Sequence[int], dtype: np.dtype | None = None, line: int | None = None) -> None:
    """Refuse, before it is read, an array that is not a matrix of numbers on a few qubits."""
    if dtype is not None and dtype.kind not in "biufc":
        raise ReadError(f"the array must hold numbers, but has the type {dtype}; a pickle is never loaded")
    if tuple(shape) not in [(2**sites, 2**sites) for sites in range(1, MAX_DENSE_SITES + 1)]:
        raise ReadError(
            f"the array must be 2^n × 2^n with n from 1 to the limit of {MAX_DENSE_SITES}, "
            f"but has shape {tuple(shape)}",
            line,
        )


def to_operator(matrix: np.ndarray, first_qubit: str | None) -> Operator:
    """The matrix on the wires 0 to n − 1. Wire 0 is the most significant bit, or with "right" the least."""
    try:
        sites = to_hamiltonian("matrix", matrix, []).sites
    except ValueError as error:
        raise ReadError(str(error).rstrip(".")) from None
    if first_qubit == "right":
        reversal = reversed_bits(sites)
        matrix = matrix[np.ix_(reversal, reversal)]
    with qml.QueuingManager.stop_recording():
        return qml.Hermitian(matrix.astype(np.result_type(matrix, float), copy=False), range(sites))


def _delimiter(row: str) -> str | None:
    """What separates the cells; `None` for any spaces."""
    if ";" in row:
        return ";"
    return "," if "," in row and not any(len(cell.split()) > 1 for cell in row.split(",")) else None


def _cells(row: str, delimiter: str | None) -> list[str]:
    # NumPy once wrote a negative imaginary part as (1+-2j).
    return [cell.strip(' \t"') for cell in row.replace("+-", "-").rstrip(",;").split(delimiter)]


def _rows(text: str, start: int) -> Iterator[Line]:
    return (row for row in filled_lines(text, start) if row.content.strip(",; "))


def is_grid(text: str) -> bool:
    """Whether the first line below the titles is a row of numbers, and so is the second."""
    # Two cells of each row are enough, and 200 characters hold them.
    rows = [row.content[:200] for row in itertools.islice(_rows(text, titles.after_titles(text)), 2)]
    cells = [_cells(row, _delimiter(rows[0]))[:2] for row in rows]
    return len(rows) == 2 and all(len(row) == 2 and all(map(is_number, row)) for row in cells)


def read_grid(text: str) -> np.ndarray:
    """A matrix with one row to a line."""
    rows = list(itertools.islice(_rows(text, titles.operator_start(text).position), 2**MAX_DENSE_SITES + 1))
    if len(rows) > 2**MAX_DENSE_SITES:
        raise ReadError(f"the matrix is over the limit of {2**MAX_DENSE_SITES:,} rows", rows[-1].number)
    delimiter = _delimiter(rows[0].content)
    width = len(_cells(rows[0].content, delimiter))
    check_array((len(rows), width), line=rows[0].number)
    found, marks = [], []
    for line, row in rows:
        cells = _cells(row, delimiter)
        if len(cells) != width:
            raise ReadError(f"the row has {len(cells)} cells, but the first has {width}", line)
        distinct = dict.fromkeys(cells)
        for cell in itertools.filterfalse(is_number, distinct):
            raise ReadError(f"the cell {show(cell)} is not a finite number", line)
        marks += [Line(line, cell) for cell in distinct if "," in cell]
        marks += itertools.islice((Line(line, cell) for cell in distinct if "." in cell), 1)
        numbers = {cell: to_number(cell) for cell in distinct}
        values = np.array(list(map(numbers.get, cells)))
        found.append(values if values.imag.any() else values.real.copy())
    check_decimal_marks(marks, delimiter or " ")
    return np.array(found)


def is_market(text: str) -> bool:
    """Whether it has Matrix Market's banner."""
    return bool(_BANNER.search(text, 0, HEADER_REACH))


def read_market(text: str) -> np.ndarray:
    """A Matrix Market file. Each row is checked first, since SciPy reads `1,5` as 1 and adds up repeats."""
    banner = titles.find_header(text, _BANNER)
    if (kind := _KINDS.fullmatch(" ".join(banner[1].partition("#")[0].lower().split()))) is None:
        raise ReadError(
            "the banner must name a coordinate or array matrix that is real, integer or complex, and "
            f"general, symmetric, skew-symmetric or hermitian, but says {show(banner[1].strip())}",
            line_at(text, banner.start()),
        )
    layout, field, symmetry = kind.groups()
    sparse = layout == "coordinate"
    rows = (row for row in filled_lines(text, banner.end()) if not row.content.startswith("%"))
    line, sizes = next(rows, (line_at(text, banner.end()), ""))
    size_count = 3 if sparse else 2
    if not re.fullmatch(r"\s++".join(["[0-9]{1,18}"] * size_count), sizes):
        raise ReadError(f"expected the {size_count} sizes of the matrix, but found {show(sizes)}", line)
    side, width, *stated = map(int, sizes.split())
    check_array((side, width), line=line)
    count = side**2 if symmetry == "general" else side * (side + 1) // 2
    if symmetry == "skew-symmetric":  # Its diagonal is zero, and is left out.
        count -= side
    parts = [_REAL, _REAL] if field == "complex" else [_REAL]
    if sparse:
        [count] = stated
        parts = ["([0-9]{1,9})", "([0-9]{1,9})", *parts]  # The row and the column.
    pattern = re.compile(r"\s++".join(parts))
    taken = np.zeros((side, side), bool)
    body = io.BytesIO()
    field = "complex" if field == "complex" else "real"
    body.write(f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{sizes}\n".encode())
    entries = 0
    for entries, (line, row) in enumerate(rows, 1):
        if entries > count:
            raise ReadError(f"the matrix has more than the {count:,} entries that its sizes give", line)
        if (entry := pattern.fullmatch(row)) is None:
            raise ReadError(
                f"{show(row)} is not an entry of {len(parts)} finite number(s) with decimal points", line
            )
        if sparse:
            place = [int(index) - 1 for index in entry.groups()]
            i, j = place if symmetry == "general" else sorted(place)
            if not (0 <= i < side and 0 <= j < side) or taken[i, j]:
                raise ReadError(f"the entry {show(row)} is outside the matrix, or is given twice", line)
            taken[i, j] = True
        body.write(" ".join(part.lstrip("+") for part in row.split()).encode() + b"\n")
    if entries < count:
        raise ReadError(f"the matrix has {entries:,} of its {count:,} entries, and may be truncated", line)
    body.seek(0)
    try:
        matrix = scipy.io.mmread(body)
    except ValueError as error:
        raise ReadError(f"the matrix is malformed ({error})") from None
    if symmetry == "skew-symmetric" and matrix.diagonal().any():
        raise ReadError("the banner says skew-symmetric, but the diagonal is not zero")
    return np.asarray(matrix.toarray() if sparse else matrix)
