"""Fermionic operators and integrals, against ladder matrices built here."""

import functools
import itertools

import h5py
import numpy as np
import pennylane as qml
import pytest
import reference as ref
from layouts import VARIANTS

import pl_fluct as plf

NOTE = "Jordan–Wigner.*orbital.*all particle numbers"


def lowering(modes):
    factors = (
        [np.diag([1, -1])] * j + [np.array([[0, 1], [0, 0]])] + [np.eye(2)] * (modes - j - 1)
        for j in range(modes)
    )
    return [functools.reduce(np.kron, row) for row in factors]


def random_products(rng, modes):
    """Products of (mode, creates), each with its conjugate."""
    terms = [((), 1.5), *((((j, True), (j, False)), rng.normal()) for j in range(modes))]
    for length in (2, 2, 4, 4, 3):
        product = tuple((int(rng.integers(modes)), bool(rng.integers(2))) for _ in range(length))
        value = complex(*rng.normal(size=2))
        terms += [(product, value), (tuple((j, not up) for j, up in product[::-1]), value.conjugate())]
    return terms


def as_pennylane(terms):
    words = (qml.fermi.FermiWord({(k, j): "-+"[up] for k, (j, up) in enumerate(p)}) * c for p, c in terms)
    return str(sum(words, qml.fermi.FermiSentence({})))


PRINTERS = {
    "openfermion": lambda terms: (
        "FermionOperator:\n"
        + " +\n".join(f"{c} [{' '.join(str(j) + '^' * up for j, up in p)}]" for p, c in terms)
    ),
    "pennylane": as_pennylane,
    "qiskit": lambda terms: (
        f"Fermionic Operator\nnumber spin orbitals=4, number terms={len(terms)}\n  "
        + "\n+ ".join(f"{c} * ( {' '.join('-+'[up] + f'_{j}' for j, up in p)} )" for p, c in terms)
    ),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", PRINTERS)
def test_printed_operators(name, seed, load):
    terms, down = random_products(np.random.default_rng(seed), 4), lowering(4)
    exact = sum(
        c * functools.reduce(np.matmul, [down[j].T if up else down[j] for j, up in p], np.eye(16))
        for p, c in terms
    )
    for variant in VARIANTS.values() if seed == 0 else [str.encode]:
        if name == "pennylane" and variant is VARIANTS["title"]:  # Its code page has no ⁺.
            continue
        with pytest.warns(UserWarning, match=NOTE):
            assert np.allclose(ref.dense(load(variant(PRINTERS[name](terms) + "\n")), range(4)), exact)


def random_molecule(seed, orbitals=3):
    rng, down = np.random.default_rng(seed), lowering(2 * orbitals)
    one, two = rng.normal(size=(orbitals,) * 2), rng.normal(size=(orbitals,) * 4)
    one = one + one.T
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    # With E_pq = Σ a†_pσ a_qσ, the two-body part is ½ Σ (pq|rs)·(E_pq E_rs − δ_qr E_ps).
    hop = np.array(
        [
            [sum(down[2 * p + s].T @ down[2 * q + s] for s in (0, 1)) for q in range(orbitals)]
            for p in range(orbitals)
        ]
    )
    exact = np.tensordot(one - np.einsum("pqqs->ps", two) / 2, hop) + 0.7 * np.eye(4**orbitals)
    return one, two, exact + np.einsum("pqab,pqbc->ac", hop, np.tensordot(two, hop)) / 2


def fcidump(one, two, unique):
    size = len(one)
    rows = [
        (two[p, q, r, s], p + 1, q + 1, r + 1, s + 1)
        for p, q, r, s in itertools.product(range(size), repeat=4)
        if not unique or (p >= q and r >= s and (p, q) >= (r, s))
    ]
    rows += [(one[p, q], p + 1, q + 1, 0, 0) for p in range(size) for q in range(p + 1)]
    body = "".join(
        "{:.16E} {} {} {} {}\n".format(*row) for row in [*rows, (-9, 1, 0, 0, 0), (0.7, 0, 0, 0, 0)]
    )
    top = f" &FCI NORB= {size},NELEC=2,MS2=0,\n  ORBSYM=1,1,1,\n  UHF=.FALSE.,\n"
    return top + (" &END\n" + body if unique else " /\n" + body.replace("E", "D"))


@pytest.mark.parametrize("unique", [True, False])
@pytest.mark.parametrize("seed", range(2))
def test_fcidump(seed, unique, load):
    one, two, exact = random_molecule(seed, 2 + seed)
    for variant in VARIANTS.values() if seed == 0 else [str.encode]:
        with pytest.warns(UserWarning, match=NOTE):
            assert np.allclose(
                ref.dense(load(variant(fcidump(one, two, unique))), range(2 * len(one))), exact
            )


def test_molecular_data(tmp_path):
    one, two, exact = random_molecule(2)
    with h5py.File(path := tmp_path / "molecule.hdf5", "w") as file:
        file.update(nuclear_repulsion=0.7, one_body_integrals=one, basis="sto-3g")
        file["two_body_integrals"] = np.einsum("psqr->pqrs", two)
    with pytest.warns(UserWarning, match=NOTE):
        assert np.allclose(ref.dense(plf.read_hamiltonian(path), range(6)), exact)
    with h5py.File(path, "a") as file:
        del file["two_body_integrals"]
        file["two_body_integrals"] = False
    with pytest.raises(ValueError, match=r"no two_body_integrals.*SCF"):
        plf.read_hamiltonian(path)


TOP = "&FCI NORB=2,\n&END\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.0 [0^ 0] +\n0.5 [0^ 1]", "line 2: .*not Hermitian"),
        ("1.0 [0^ 0] +\n0.5 [Z1]", "line 2: .*ladder operators"),
        ("1.0 [0^ 0] +\n1.0 [256^ 256]", "line 2: .*limit of 255"),
        ("1.0 [" + "0^ 0 " * 20 + "]", "limit of 4,000,000"),
        ("1.0 [0^ 1^ 1 0] +\n" * 250_001 + "?", "250,000 two-body terms"),
        ("1.0 * b⁺(0) b(0)", "not on qubits"),
        ("&FCI NORB=2,\n", "line 1: .*truncated"),
        ("&FCI NELEC=2 /\n", "line 1: .*NORB"),
        ("&FCI NORB=129 /\n", "line 1: .*limit of 128"),
        ("&FCI NORB=2, IUHF=1 /\n", "line 1: with IUHF.*truncated"),
        ("&FCI NORB=2, TREL=.TRUE. /\n", "line 1: .*spinors"),
        ("Constant: 1.5\n" + TOP, "line 1: .*could be a title"),
        (TOP + "0.5 1 1 1 1\n", "line 3: .*no core energy"),
        (TOP + "0.5 1 1 1\n", "line 3: .*four orbitals"),
        (TOP + "(0.5,0.1) 1 1 1 1\n", "line 3: .*real number"),
        (TOP + "0.5 1 3 0 0\n", "line 3: .*from 1 to 2"),
        (TOP + "0.5 0 0 1 1\n", "line 3: .*zeros last"),
        (TOP + "0.5 1 2 0 0\n0.6 2 1 0 0\n", "line 4: .*already given"),
        (TOP + "0.0 1 2 0 0\n0.6 2 1 0 0\n", "line 4: .*already given as 0.0"),
        (TOP + "0.0 1 1 2 2\n0.6 2 2 1 1\n", "line 4: .*already given as 0.0"),
        (TOP + "0.6 1 1 2 2\n0.0 1 1 2 2\n", "line 4: .*already given as 0.6"),
        (TOP + "0.5 1 1 1 1\n0 0 0 0 0\n0.5 1 1 1 1\n0 0 0 0 0\n", "line 6: .*spin-unrestricted"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, message, load):
    with pytest.raises(ValueError, match=rf"h\.txt.*{message}"):
        load(text)
