"""Problems and circuits as JSON values, for saved plans and saved training results."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from pennylane.wires import Wires

from pl_fluct import _checks, _files
from pl_fluct._limits import MAX_DENSE_SITES, MAX_STOCHASTIC_SITES
from pl_fluct._linalg import dagger, frozen
from pl_fluct.circuits.capture import unitary_matrix
from pl_fluct.circuits.circuit import FIXED_GATES, ROTATIONS, Circuit, Gate
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors.automaton import Constraint
from pl_fluct.hamiltonians.sectors.sector import Sector, labelled
from pl_fluct.hamiltonians.sectors.subspace import Subspace
from pl_fluct.hamiltonians.sparse_matrices import SparseMatrixHamiltonian
from pl_fluct.problem import ThermalProblem

_ARITY = {"CNOT": 2, "GlobalPhase": 0, "Hadamard": 1, "PauliX": 1, **dict.fromkeys(ROTATIONS, 1)}


def _pack_hamiltonian(hamiltonian: Hamiltonian) -> dict[str, Any]:
    if isinstance(hamiltonian, SparseMatrixHamiltonian):
        entries = hamiltonian.entries.tocoo()
        parts = {"rows": entries.row, "columns": entries.col, "real": entries.data.real}
        if not hamiltonian.is_real:
            parts["imaginary"] = entries.data.imag
        return {"offset": hamiltonian.offset, "sparse": {key: part.tolist() for key, part in parts.items()}}
    if hamiltonian.is_matrix:
        return {"offset": hamiltonian.offset, "matrix": _files.pack_matrix(hamiltonian.matrix())}
    terms = {
        " ".join(f"{letter}{site}" for site, letter in pauli.letters(word)): value
        for word, value in hamiltonian.terms.items()
    }
    return {"offset": hamiltonian.offset, "terms": terms}


def _unpack_sparse(name: str, record: Mapping[str, Any], sites: int) -> Any:
    _checks.integer(
        f"the sites of `{name}`", sites, minimum=MAX_DENSE_SITES + 1, maximum=MAX_STOCHASTIC_SITES
    )
    values = _checks.array(name, record["real"], float)
    if "imaginary" in record:
        values = values + 1j * _checks.array(name, record["imaginary"], float)
    places = [_checks.array(name, record[key], float).astype(np.int64) for key in ("rows", "columns")]
    matrix = scipy.sparse.csr_array((values, tuple(places)), (2**sites, 2**sites))
    if (matrix != matrix.conj().T).nnz:
        raise ValueError(f"`{name}` must be a Hermitian matrix on {sites} wire(s), but is not.")
    return matrix


def _unpack_hamiltonian(name: str, record: Mapping[str, Any], sites: int) -> Hamiltonian:
    offset = _checks.real("offset", record["offset"])
    if "sparse" in record:
        return SparseMatrixHamiltonian(2**sites, offset, _unpack_sparse(name, record["sparse"], sites))
    if "matrix" in record:
        matrix = _files.unpack_matrix(record["matrix"])
        if matrix.shape != (2**sites, 2**sites) or not np.array_equal(matrix, dagger(matrix)):
            raise ValueError(f"`{name}` must be a Hermitian matrix on {sites} wire(s), but is not.")
        return Hamiltonian(len(matrix), offset, frozen(matrix))
    terms = {pauli.IDENTITY: offset}
    for text, value in record["terms"].items():
        well_formed = re.fullmatch(r"[XYZ]\d{1,9}( [XYZ]\d{1,9})*", text)  # Such as X0 Z1.
        factors = {int(factor[1:]): factor[0] for factor in text.split()} if well_formed else {}
        if not factors or max(factors) >= sites or len(factors) != len(text.split()):
            raise ValueError(
                f"`{name}` must have Pauli terms on {sites} site(s), but has {_checks.show(text)}."
            )
        terms[pauli.word(factors.items())] = _checks.real(name, value)
    return Hamiltonian.from_terms(sites, terms)


def _pack_sector(sector: Subspace) -> dict[str, Any]:
    """Each constraint is a sum of products of Z's, as [sites, coefficient], and its value."""
    constraints = [
        {"terms": [[pauli.support((0, mask)), weight] for mask, weight in own.terms], "value": own.value}
        for own in sector.constraints
    ]
    return {"description": sector.description, "constraints": constraints}


def _unpack_sector(record: Mapping[str, Any], wires: Wires) -> Sector:
    constraints = []
    for own in record["constraints"]:
        terms = {}
        for places, weight in own["terms"]:
            sites = {_checks.integer("a site of `sector`", place, maximum=len(wires) - 1) for place in places}
            terms[sum(1 << site for site in sites)] = _checks.real("a coefficient of `sector`", weight)
        if 0 in terms or len(terms) != len(own["terms"]):
            raise ValueError(f"`sector` must have distinct products of Z's, but has {_checks.show(own)}.")
        constraints.append(
            Constraint(tuple(terms.items()), _checks.real("a value of `sector`", own["value"]))
        )
    return labelled(Subspace(len(wires), constraints, str(record["description"])), wires)


def pack_problem(problem: ThermalProblem) -> dict[str, Any]:
    """A problem on qubits. Sites in the terms are positions in `wires`."""
    return {
        **({} if problem.subspace is None else {"sector": _pack_sector(problem.subspace)}),
        "wires": [_files.pack_label(label) for label in problem.wires],
        "beta": problem.beta,
        "h0": _pack_hamiltonian(problem.initial),
        "h1": _pack_hamiltonian(problem.target),
    }


def unpack_problem(record: Mapping[str, Any]) -> ThermalProblem:
    """The inverse of `pack_problem`, with every check."""
    wires = [_files.unpack_label(label) for label in record["wires"]]
    h0, h1 = (_unpack_hamiltonian(name, record[name], len(wires)) for name in ("h0", "h1"))
    sector = _unpack_sector(record["sector"], Wires(wires)) if "sector" in record else None
    return ThermalProblem(h0, h1, record["beta"], wires, sector=sector)


def pack_circuit(circuit: Circuit) -> list[list[Any]]:
    """[name, qubits, angle or matrix] for each gate."""
    record = []
    for gate in circuit.gates:
        value = _files.pack_matrix(gate.value) if gate.name == "QubitUnitary" else gate.value
        record.append([gate.name, list(gate.qubits), value])
    return record


def unpack_circuit(
    name: str, record: list[list[Any]], width: int, *, gates_only: bool, has_swaps: bool = False
) -> Circuit:
    """The inverse of `pack_circuit`, with every check. `gates_only` refuses matrices."""
    gates, arities = [], {**_ARITY, "SWAP": 2} if has_swaps else _ARITY
    for kind, places, value in record:
        _checks.choice(f"a gate of {name}", kind, arities if gates_only else [*arities, "QubitUnitary"])
        qubits = tuple(_checks.integer(f"a qubit of {name}", place, maximum=width - 1) for place in places)
        if len(set(qubits)) != len(qubits) or len(qubits) != arities.get(kind, len(qubits)):
            raise ValueError(f"`{name}` has a {kind} on the qubits {list(qubits)}.")
        if kind == "QubitUnitary":
            stored = _files.unpack_matrix(value)
            value = unitary_matrix(name, stored, 2 ** len(qubits))
            # A matrix that is unitary up to rounding keeps its saved bits.
            value = frozen(stored) if np.abs(value - stored).max() < 1e-11 else value
        else:
            value = None if kind in FIXED_GATES else _checks.real(f"an angle of {name}", value)
        gates.append(Gate(kind, qubits, value))
    return Circuit(width, gates)
