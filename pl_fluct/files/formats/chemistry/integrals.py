"""Electronic Hamiltonians from their integrals.

H = E + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, over orbitals p, q, r, s and spins σ, τ.
Spin-unrestricted integrals depend on the spins too.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pl_fluct._limits import MAX_INTEGRALS
from pl_fluct.files.formats import fermions
from pl_fluct.files.terms import ReadError, Terms

Indices = tuple[int, ...]


def check_count(count: float) -> None:
    """Refuse a molecule with too many integrals."""
    if count > MAX_INTEGRALS:
        raise ReadError(f"the file is over the limit of {MAX_INTEGRALS:,} integrals, or twice as many lines")


def _on_qubits(indices: Indices, wires: Sequence[int]) -> Iterator[Indices]:
    """The qubits of an integral's orbitals, for each choice of the spins that it stands for."""
    if wires:
        yield tuple(wires[index] for index in indices)
        return
    for spins in itertools.product((0, 1), repeat=len(indices) // 2):
        yield tuple(2 * orbital + spins[place // 2] for place, orbital in enumerate(indices))


def to_qubits(integrals: Mapping[Indices, complex], orbitals: int, wires: Sequence[int] = ()) -> Terms:
    """From E under (), h_pq under (p, q) and (pq|rs) under (p, q, r, s). Orbitals count from 0.

    If the indices count spin orbitals, `wires` gives the qubit of each.
    """
    products: dict[fermions.Ladders, complex] = defaultdict(complex)
    for indices, value in integrals.items():
        if not indices:
            products[()] += value
        elif len(indices) == 2:
            for p, q in _on_qubits(indices, wires):
                products[(p, "+"), (q, "-")] += value
        else:
            for p, q, r, s in _on_qubits(indices, wires):
                if p != r and s != q:
                    # Sorting each pair of like operators halves the work twice, and a swap changes the sign.
                    ladders = (min(p, r), "+"), (max(p, r), "+"), (min(s, q), "-"), (max(s, q), "-")
                    products[ladders] += value / 2 * (1 if (p < r) == (s < q) else -1)
        # A two-body product is 16 Pauli words. Only half are counted here, since products may yet cancel.
        fermions.check_image(8 * len(products))
    return fermions.to_qubits(
        {ladders: value for ladders, value in products.items() if value or not ladders},
        range(2 * orbitals),
        "qubits 2p and 2p + 1 are orbital p, counted from 0, with spin up and down",
        lines={},
    )
