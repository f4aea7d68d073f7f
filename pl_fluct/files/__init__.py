"""Reading Hamiltonians from the files that users already have. No file is ever evaluated or unpickled.

A file becomes an operator in four steps.

1. `containers.opening` tells its kind from its first bytes, and unpacks it to a text or an array. `keys`
   picks the dataset, sheet or member.
2. `formats.detection` tells the format of a text, and hands it to that format's reader. The readers share
   `tokens` and `cells`. They ask `rules` which lines may be dropped, and what betrays a second operator.
3. A reader returns a Pauli sum (`terms.Terms`), a matrix, or an FCIDUMP's listing, which `formats.chemistry`
   turns into a Pauli sum. Or it raises `terms.ReadError`, with the line.
4. `read_with_electrons` checks that the result is Hermitian, puts qubit 0 at the proper end of the labels,
   which were all read from the left, and warns with the reader's notes.

A new format is a file in `formats`, with one function that recognises it and one that reads it, and a branch
in `detection.read`. A new container is a file in `containers` and a branch in `opening.read`. A row in
tests/layouts.py gives a format the round-trip, damage and fuzz tests.
"""

from __future__ import annotations

from typing import NamedTuple

from pennylane.operation import Operator

from pl_fluct import _checks, _files
from pl_fluct.files.containers import opening
from pl_fluct.files.formats import labels, matrices
from pl_fluct.files.formats.chemistry import fcidump
from pl_fluct.files.formats.chemistry.symmetry import SYMMETRIES
from pl_fluct.files.terms import ReadError, Terms


class FileContent(NamedTuple):
    """A file's operator, and what the file says of its particles."""

    operator: Operator
    is_fermionic: bool = False
    """Whether the reader mapped it by Jordan–Wigner, from integrals or from ladder operators."""
    electrons: int | None = None
    """FCIDUMP's NELEC, or MolecularData's n_electrons. It is as stated, and may not fit the orbitals."""
    twice_spin: int | None = None
    """The electrons with spin up less those with spin down: MS2, or the multiplicity less one."""


def read_hamiltonian(
    path: _files.PathLike,
    *,
    first_qubit: str | None = None,
    key: str | None = None,
    integral_symmetry: str | None = None,
) -> Operator:
    """A Hermitian PennyLane operator from a file, whose format is told from its content.

    It reads Pauli sums as text, tables, JSON, workbooks and HDF5; fermionic operators and integrals, which it
    maps by Jordan–Wigner; and matrices. Anything malformed or ambiguous raises a `ValueError` with the line
    and the cause. What is read but may surprise, such as a qubit that no term uses, gets a warning.

    Args:
        path: The file, which may be zipped.
        first_qubit: `"left"` or `"right"`: which end of a label such as `IXZ`, or of a matrix's bit strings,
            is qubit 0. Labels need it unless the format fixes the order or both readings agree.
        key: The dataset, sheet, member or JSON entry to read, in a file that has several.
        integral_symmetry: For FCIDUMP, `"eightfold"` if the orbitals are real, so that (pq|rs) = (qp|rs), or
            `"fourfold"` if they are complex, as Lz and momentum orbitals are. By default it is told from the
            header and the listing, with a warning where they leave doubt.
    """
    content = read_with_electrons(path, first_qubit=first_qubit, key=key, integral_symmetry=integral_symmetry)
    return content.operator


def read_with_electrons(
    path: _files.PathLike,
    *,
    first_qubit: str | None = None,
    key: str | None = None,
    integral_symmetry: str | None = None,
) -> FileContent:
    """What `read_hamiltonian` reads, with the electrons and the spin if the file states them."""
    source = _files.as_source("path", path)
    if first_qubit is not None:
        _checks.instance("first_qubit", first_qubit, str)
        first_qubit = _checks.choice("first_qubit", first_qubit.lower(), labels.SIDES)
    if key is not None:
        _checks.instance("key", key, str)
    if integral_symmetry is not None:
        _checks.instance("integral_symmetry", integral_symmetry, str)
        integral_symmetry = _checks.choice("integral_symmetry", integral_symmetry.lower(), SYMMETRIES)
    try:
        with source.open("rb") as file:
            content = opening.read(file, file.peek(opening.FIRST_BYTES), source.stat().st_size, key)
        if isinstance(content, fcidump.Listing):
            content = fcidump.to_qubits(content, integral_symmetry)
        if not isinstance(content, Terms):
            return FileContent(matrices.to_operator(content, first_qubit))
        content.check_hermitian()
        labels.orient(content, first_qubit)
    except ReadError as error:
        place = [str(source), *error.parts]
        if error.line:
            place.append(f"line {error.line}")
        raise ValueError(f"{', '.join(place)}: {error}.") from None
    content.note_idle_qubits()
    for note in content.notes:
        _checks.warn(f"{source}: {note}.")
    return FileContent(content.operator(), content.is_fermionic, content.electrons, content.twice_spin)
