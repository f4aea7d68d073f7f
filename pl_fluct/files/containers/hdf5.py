"""HDF5 files: HamLib's datasets of text, matrices, OpenFermion's MolecularData and PennyLane's Dataset."""

from __future__ import annotations

import functools
import math
from contextlib import suppress
from typing import IO, Any

import numpy as np

from pl_fluct._checks import show
from pl_fluct._limits import MAX_DENSE_ORBITALS
from pl_fluct.files import keys
from pl_fluct.files.containers import libraries, pennylane_data
from pl_fluct.files.formats import detection, matrices
from pl_fluct.files.formats.chemistry import integrals
from pl_fluct.files.terms import ReadError, Terms, within
from pl_fluct.files.tokens import check_size, decode

_LARGEST_CHUNK = 2**30
"""In bytes: a complex matrix of `MAX_DENSE_SITES` as one chunk."""
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512
_MOLECULE = ("nuclear_repulsion", "one_body_integrals", "two_body_integrals")


def has_user_block(stream: IO[bytes], size: int) -> bool:
    """Whether it is HDF5 after a block of any other bytes. The block's length is a power of two."""
    if size <= _SMALLEST_USER_BLOCK:  # A pipe has the size 0, and cannot be searched.
        return False
    offset, found = _SMALLEST_USER_BLOCK, False
    while offset < size and not found:
        stream.seek(offset)
        found = stream.read(len(_SIGNATURE)) == _SIGNATURE
        offset *= 2
    stream.seek(0)
    return found


def _node(h5py: Any, file: Any, name: str) -> Any:
    """What stands at a path, or `None`. No link is followed, so nothing outside the file is opened."""
    node = file
    for part in filter(None, name.split("/")):
        if not isinstance(node, h5py.Group) or (link := node.get(part, getlink=True)) is None:
            return None
        if not isinstance(link, h5py.HardLink):
            raise ReadError(
                f"{show(name)} is a link, which is not followed; name the dataset that it points to"
            )
        node = node[part]
    return node


def _dataset(h5py: Any, file: Any, name: str) -> Any:
    """The dataset at a path, or `None`."""
    node = _node(h5py, file, name)
    if not isinstance(node, h5py.Dataset):
        return None
    if node.external or node.is_virtual:
        raise ReadError(f"{show(name)} keeps its data in other files, which are not opened")
    return node


def _is_operator(h5py: Any, node: Any) -> bool:
    """Whether it is a group in which PennyLane stored an operator."""
    return isinstance(node, h5py.Group) and pennylane_data.layout_of(node) is not None


def _names(h5py: Any, file: Any) -> list[str]:
    """PennyLane's operators, and then the datasets that are no part of one."""
    operators: list[str] = []
    names: list[str] = []

    def add(name: str, node: Any) -> bool | None:
        # A group's members are visited directly after it.
        if not isinstance(name, str) or (operators and name.startswith(f"{operators[-1]}/")):
            return None
        if _is_operator(h5py, node):
            operators.append(name)
        elif isinstance(node, h5py.Dataset):
            names.append(name)
        return len(operators) + len(names) == keys.MOST_NAMES or None  # Anything but `None` ends the visit.

    file.visititems(add)
    return operators + names


def _check_chunks(dataset: Any) -> None:
    """A compressed chunk is unpacked whole, however little of it the dataset uses."""
    check_size(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, _LARGEST_CHUNK, "a chunk")


def _molecule(datasets: list[Any]) -> Terms:
    """From the arrays of `_MOLECULE`, which have 0, 2 and 4 axes, each as long as there are orbitals."""
    orbitals = datasets[1].shape[0] if datasets[1].shape else 0
    for name, dataset, axes in zip(_MOLECULE, datasets, (0, 2, 4), strict=True):
        if dataset.dtype.kind not in "iufc" or dataset.shape != (orbitals,) * axes:
            raise ReadError(
                f"the molecule has no {name} of the right shape; run an SCF calculation and save it again"
            )
        _check_chunks(dataset)
    if not 1 <= orbitals <= MAX_DENSE_ORBITALS:
        raise ReadError(
            f"the molecule must have from 1 to the limit of {MAX_DENSE_ORBITALS} orbitals, but has {orbitals}"
        )
    constant, one_body, two_body = (np.asarray(dataset[()]) for dataset in datasets)
    integrals.check_count(int(np.count_nonzero(two_body)))
    found: dict[integrals.Indices, complex] = {(): complex(constant)}
    # OpenFermion's element [p, q, r, s] is (ps|qr).
    for array in (one_body, two_body.transpose(0, 3, 1, 2)):
        found |= zip(map(tuple, np.argwhere(array).tolist()), array[array != 0].tolist(), strict=True)
    return integrals.to_qubits(found, orbitals)


def _count(h5py: Any, file: Any, name: str, least: int) -> int | None:
    """The whole number in a dataset, or `None` if there is no such thing."""
    with suppress(ReadError):
        dataset = _dataset(h5py, file, name)
        if dataset is not None and dataset.shape == () and dataset.dtype.kind in "iuf":
            value = float(dataset[()])
            if value.is_integer() and value >= least:
                return int(value)
    return None


def _array(h5py: Any, group: Any, name: str) -> np.ndarray | None:
    """A part of one of PennyLane's operators."""
    if (dataset := _dataset(h5py, group, name)) is None:
        return None
    _check_chunks(dataset)
    check_size(dataset.nbytes, what=f"the dataset {show(name)}")
    return np.asarray(dataset[()])


def _content(h5py: Any, dataset: Any) -> detection.Content:
    _check_chunks(dataset)
    if h5py.check_string_dtype(dataset.dtype) is None:
        matrices.check_array(dataset.shape or (), dataset.dtype)
        return np.asarray(dataset[()])
    if dataset.size != 1:
        raise ReadError(f"the dataset must be one text or a matrix, but holds {dataset.size} texts")
    check_size(dataset.dtype.itemsize, what="the dataset")
    content = detection.read(decode(bytes(dataset[(0,) * dataset.ndim])), None)
    if isinstance(content, Terms) and isinstance(qubits := dataset.attrs.get("nqubits"), int | np.integer):
        content.note_stated_size(int(qubits))
    return content


def read(stream: IO[bytes], key: str | None) -> detection.Content:
    """The dataset that `key` names, the only one, or the molecule."""
    h5py = libraries.library("h5py", "an HDF5 file")
    try:
        with h5py.File(stream, "r") as file:
            molecule = [_dataset(h5py, file, name) for name in _MOLECULE] if key is None else [None]
            if all(dataset is not None for dataset in molecule):
                terms = _molecule(molecule)
                terms.electrons = _count(h5py, file, "n_electrons", least=0)
                if multiplicity := _count(h5py, file, "multiplicity", least=1):
                    terms.twice_spin = multiplicity - 1
                return terms
            node = None if key is None else _node(h5py, file, key)
            if key is None or not (isinstance(node, h5py.Dataset) or _is_operator(h5py, node)):
                key = keys.pick(_names(h5py, file), key, "dataset")
                node = _node(h5py, file, key)
            with within(f"dataset {show(key)}"):
                if isinstance(node, h5py.Group) and (layout := pennylane_data.layout_of(node)):
                    return pennylane_data.read(layout, functools.partial(_array, h5py, node))
                return _content(h5py, _dataset(h5py, file, key))
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise ReadError(f"the HDF5 file is damaged or truncated ({error})") from None
