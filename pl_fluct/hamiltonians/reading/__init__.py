"""Reading Hamiltonians from the files that users already have. No file is ever evaluated or unpickled."""

from __future__ import annotations

from pennylane.operation import Operator

from pl_fluct import _checks, _files
from pl_fluct.hamiltonians.reading import expressions, npy, qiskit, tables
from pl_fluct.hamiltonians.reading.terms import ReadError, Terms
from pl_fluct.hamiltonians.reading.text import MAX_BYTES, decode

_OTHER_FORMATS = {
    b"PK\x03\x04": "is a zip archive or a workbook; save the sheet as CSV, or the matrix as .npy",
    b"\xd0\xcf\x11\xe0": "is a workbook; save the sheet as CSV",
    b"\x89HDF": "is an HDF5 file; write the dataset that you want to a text file",
    b"\x80": "is a pickle, which is never loaded; print the operator to a text file",
}


def _from_text(text: str) -> Terms:
    if qiskit.recognises(text):
        return qiskit.read(text)
    delimiter = tables.find_delimiter(text)
    return tables.read(text, delimiter) if delimiter else expressions.read(text)


def read_hamiltonian(path: _files.PathLike) -> Operator:
    """A Hermitian PennyLane operator from a file, whose format is told from its content.

    It reads OpenFermion and HamLib text, what PennyLane and Qiskit print, tables with a coefficient column
    and a term column, and `.npy` matrices. Anything malformed or ambiguous raises a `ValueError` with the
    line and the cause. A qubit that no term uses, or a term repeated in a later paragraph, gets a warning.
    """
    source = _files.as_source("path", path)
    try:
        with source.open("rb") as file:
            start = file.peek(8)
            if start.startswith(b"\x93NUMPY"):
                return npy.read(file)
            for magic, reason in _OTHER_FORMATS.items():
                if start.startswith(magic):
                    raise ReadError(f"the file {reason}")
            if source.stat().st_size > MAX_BYTES or len(raw := file.read(MAX_BYTES + 1)) > MAX_BYTES:
                raise ReadError(f"the file is over the limit of {MAX_BYTES // 2**20} MiB")
        terms = _from_text(decode(raw))
        operator = terms.operator()
    except ReadError as error:
        raise ValueError(f"{source}{f', line {error.line}' if error.line else ''}: {error}.") from None
    terms.note_idle_qubits()
    for note in terms.notes:
        _checks.warn(f"{source}: {note}.")
    return operator
