"""FCIDUMP's fourfold and eightfold symmetry, against ladder matrices built from all the integrals."""

import gzip
import itertools

import h5py
import numpy as np
import pytest
import reference as ref
import scipy.sparse
from layouts import VARIANTS

import pl_fluct as plf
from pl_fluct.files.formats.chemistry.conservation import SelectionRules, change_of

DOUBT = "--integral-symmetry"


def exact(one, two):
    """H = 0.7 + Σ h_pq E_pq + ½ Σ (pq|rs)·(E_pq E_rs − δ_qr E_ps), with E_pq = Σ a†_pσ a_qσ."""
    size = len(one)
    down = []
    for mode in range(2 * size):
        signs = np.diag([(-1.0) ** bits.bit_count() for bits in range(2**mode)])
        rest = scipy.sparse.identity(2 ** (2 * size - mode - 1))
        down.append(scipy.sparse.kron(np.kron(signs, [[0, 1], [0, 0]]), rest, "csr"))
    pairs = list(itertools.product(range(size), repeat=2))
    hop = {(p, q): sum(down[2 * p + s].T @ down[2 * q + s] for s in (0, 1)) for p, q in pairs}
    one = one - np.einsum("pqqs->ps", two) / 2
    total = sum(one[pair] * hop[pair] for pair in pairs)
    total += sum(two[a + b] / 2 * hop[a] @ hop[b] for a in pairs for b in pairs if two[a + b])
    return total.toarray() + 0.7 * np.eye(4**size)


def model(seed, numbers, period=0, real_orbitals=False, imaginary=0):
    """Random integrals that conserve the orbitals' quantum numbers."""
    rng, m = np.random.default_rng(seed), np.array(numbers)
    one, two = (rng.normal(size=(len(m),) * axes) for axes in (2, 4))
    one, two = (array + imaginary * rng.normal(size=array.shape) for array in (one, two))
    two = two + two.transpose(2, 3, 0, 1)
    two = two + two.transpose(1, 0, 3, 2).conj()
    if real_orbitals:
        two = two + two.transpose(1, 0, 2, 3)
    transfer = np.subtract.outer(m, m)
    total = np.add.outer(transfer, transfer)
    return one + one.T.conj(), two * ((total % period if period else total) == 0)


ORDERS = {
    "full": lambda p, q, r, s: True,
    "fourfold once": lambda p, q, r, s: (p, q, r, s) <= min((r, s, p, q), (q, p, s, r), (s, r, q, p)),
    "pairs swapped": lambda p, q, r, s: (p, q) >= (r, s),
    "descending": lambda p, q, r, s: p >= q and r >= s and (p, q) >= (r, s),
    "ascending": lambda p, q, r, s: p <= q and r <= s and (p, q) <= (r, s),
    "packed pairs": lambda p, q, r, s: p >= q and r >= s,
    "partly repeated": lambda p, q, r, s: p >= q and (p, q) >= (r, s),
}
ANY_ORBITALS = list(ORDERS)[:3]


def fcidump(one, two, order, header="", zeros=False, names=None):
    size = len(one)
    names = names or range(1, size + 1)
    rows = [
        (two[place], *(names[orbital] for orbital in place))
        for place in np.ndindex(two.shape)
        if ORDERS[order](*place) and (zeros or two[place])
    ]
    rows += [(one[p, q], names[p], names[q], 0, 0) for p in range(size) for q in range(p + 1)]
    number = "({0.real:.16e},{0.imag:.16e})" if np.iscomplexobj(two) else "{0:.16e}"
    body = "".join((number + " {1} {2} {3} {4}\n").format(*row) for row in [*rows, (0.7, 0, 0, 0, 0)])
    return f" &FCI NORB={size},NELEC=2,MS2=0,\n  {header}\n &END\n{body}"


def energy(matrix):
    return np.trace(matrix @ ref.gibbs(matrix, 1)).real


P_SHELL = (
    " &FCI NORB=2,NELEC=2,MS2=0,\n  {}\n &END\n 0.8 1 1 1 1\n 0.8 2 2 2 2\n 0.8 1 1 2 2\n 0.2 {}\n"
    " -1.0 1 1 0 0\n -1.0 2 2 0 0\n 0.0 0 0 0 0\n"
)


@pytest.mark.parametrize(
    ("header", "exchange", "option", "expected", "doubt"),
    [
        ("SYML=1,1,\n SYMLZ=-1,1,", "1 2 2 1", None, -1.057608, False),
        ("symlz = 1*-1 +1 ISYM=1", "1 2 2 1", None, -1.057608, False),
        ("KSYM", "1 2 2 1", None, -1.057608, False),
        ("KSYM=1,2, KMOD=3", "1 2 2 1", None, -1.057608, False),
        ("NPROP= 3 1 1\n PROPBITLEN=15", "1 2 2 1", None, -1.057608, False),
        ("", "1 2 2 1", "FourFold", -1.057608, False),
        ("", "1 2 2 1", None, -1.064252, True),
        ("", "1 2 2 1", "eightfold", -1.064252, False),
        ("SYMLZ=-1,1", "1 2 2 1", "eightfold", -1.064252, False),
        ("SYMLZ=-1,1", "2 1 2 1", None, -1.064252, True),
        ("SYMLZ=2*1", "1 2 2 1", None, -1.057608, True),
        ("NPROP=3,1,1", "2 1 2 1", None, -1.064252, True),
        ("SYMLZ=2*0, NPROP=2,1,1, KSYM=0,0", "2 1 2 1", None, -1.064252, False),
    ],
)
def test_two_orbitals(header, exchange, option, expected, doubt, read):
    matrix, notes = read(P_SHELL.format(header, exchange), integral_symmetry=option)
    assert energy(matrix) == pytest.approx(expected, abs=1e-6)
    assert all(word in notes for word in (DOUBT, "fourfold", "eightfold")) if doubt else not notes


def test_layouts_and_archives_keep_the_symmetry(read):
    for variant in VARIANTS.values():
        matrix, _ = read(variant(P_SHELL.format("SYMLZ=-1,1,", "1 2 2 1")))
        assert energy(matrix) == pytest.approx(-1.057608, abs=1e-6)
    matrix, _ = read(gzip.compress(P_SHELL.format("", "1 2 2 1").encode()), integral_symmetry="fourfold")
    assert energy(matrix) == pytest.approx(-1.057608, abs=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("sites", [3, 4])
def test_a_hubbard_ring_in_momentum_space_has_the_levels_of_real_space(sites, unit, read):
    shift = np.roll(np.eye(sites), 1, axis=0)
    on_site = np.zeros((sites,) * 4)
    np.fill_diagonal(on_site, 3)
    in_space, notes = read(fcidump(-shift - shift.T, on_site, "descending"))
    assert not notes
    band = np.diag(-2 * np.cos(2 * np.pi * np.arange(sites) / sites))
    scattering = 3 / sites * (model(0, range(sites), sites)[1] != 0)
    text = fcidump(unit * band, unit * scattering, "fourfold once").replace(f"{0.7:.16e}", f"{0.7 * unit}")
    in_momenta, notes = read(text)
    assert np.allclose(np.linalg.eigvalsh(in_momenta / unit), np.linalg.eigvalsh(in_space))
    if sites == 3:
        assert energy(in_momenta / unit) - 0.7 == pytest.approx(-1.769578, abs=1e-6)
        assert "read as fourfold" in notes


@pytest.mark.parametrize("order", ANY_ORBITALS)
@pytest.mark.parametrize(
    ("numbers", "period", "header"),
    [
        ((0, -1, 1), 0, "SYMLZ= 0,-1, 1,"),
        ((1, 0, -1, 0), 0, ""),
        ((2, 0, 1), 3, ""),
        ((0, 1, 2, 3), 4, ""),
        ((0, 0, 0), 0, ""),
    ],
)
def test_complex_orbitals(numbers, period, header, order, read):
    one, two = model(1, numbers, period)
    expected = exact(one, two)
    assert np.allclose(read(fcidump(one, two, order, header))[0], expected)
    matrix, notes = read(fcidump(one, two, order, zeros=True))
    assert np.allclose(matrix, expected)
    assert not notes


@pytest.mark.parametrize("header", ["", "SYMLZ=0,-1,1"])
def test_a_stray_integral_does_not_hide_the_symmetry(header, read):
    one, two = model(1, (0, -1, 1))
    text = fcidump(one, two, "fourfold once", header) + "1e-7 1 1 1 2\n1e-7 1 1 1 3\n"
    assert np.allclose(read(text)[0], exact(one, two), atol=1e-6)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("parities", [(0, 1), (0, 0, 0), (0, 1, 0, 1)])
def test_real_orbitals_read_with_no_warning(parities, order, read):
    one, two = model(2, parities, 2, real_orbitals=True)
    matrix, notes = read(fcidump(one, two, order))
    assert np.allclose(matrix, exact(one, two))
    assert not notes


def test_real_orbitals_renumbered_or_labelled_by_lz(read):
    one, two = model(3, (0, 0, 0), real_orbitals=True)
    for names in itertools.permutations((1, 2, 3)):
        matrix, notes = read(fcidump(one, two, "descending", "SYMLZ=0,1,-1", names=names))
        back = np.argsort(names)
        assert np.allclose(matrix, exact(one[np.ix_(back, back)], two[np.ix_(back, back, back, back)]))
        assert not notes


@pytest.mark.parametrize("order", ANY_ORBITALS)
def test_complex_integrals(order, read):
    one, two = model(4, (0, 1, 2), 3, imaginary=1j)
    for header, option in [("NPROP=3,1,1", None), ("", "fourfold"), ("COMPLEX=.TRUE.", "fourfold")]:
        matrix, notes = read(fcidump(one, two, order, header), integral_symmetry=option)
        assert np.allclose(matrix, exact(one, two))
        assert not notes
    with pytest.raises(ValueError, match=f"not a real number.*spinors.*{DOUBT}"):
        read(fcidump(one, two, order))


def test_molecular_data_gets_no_symmetry(tmp_path):
    one, two = model(5, (0, -1, 1), imaginary=1j)
    with h5py.File(path := tmp_path / "molecule.hdf5", "w") as file:
        file.update(nuclear_repulsion=0.7, one_body_integrals=one)
        file["two_body_integrals"] = np.einsum("psqr->pqrs", two)
    with pytest.warns(UserWarning, match="Jordan–Wigner"):
        assert np.allclose(ref.dense(plf.read_hamiltonian(path), range(6)), exact(one, two))


@pytest.mark.parametrize(
    ("header", "rows", "option", "message"),
    [
        ("", "0 1 2 1 2\n0.5 1 2 2 1", "eightfold", 'line 3: .*given as 0.0.*must be "fourfold"'),
        ("", "0.4 2 1 2 1\n0.5 1 2 2 1\n0.1 3 1 3 1", None, f"line 3: .*already given.*{DOUBT}"),
        ("", "0.4 1 2 1 3\n0.5 2 1 3 1", "fourfold", "line 3: .*already given as 0.4"),
        ("", "(1,1) 1 2 0 0\n(1,1) 2 1 0 0", "fourfold", "line 3: .*already given"),
        ("", "(1,1) 1 1 2 2", "fourfold", "not Hermitian"),
        ("KSYM", "(1,1) 1 2 0 0", "eightfold", "line 2: .*not a real number"),
        ("COMPLEX=T", "1 1 2 0 0", None, "sets COMPLEX"),
        ("ST=1", "1 1 1 1 2", None, "not Hermitian"),
        ("ITGENERAL=1", "1 1 2 0 0", None, "not Hermitian"),
        ("", "1 1 2 0 0", "sixfold", "integral_symmetry.*fourfold.*sixfold"),
    ],
)
def test_refusals(header, rows, option, message, load):
    with pytest.raises(ValueError, match=message):
        load(f"&FCI NORB=3, {header} /\n{rows}\n0 0 0 0 0\n", integral_symmetry=option)


@pytest.mark.parametrize("seed", range(20))
def test_selection_rules_against_a_search_of_all_quantum_numbers(seed):
    rng = np.random.default_rng(seed)
    known, others = rng.integers(4, size=(1 + seed % 3, 4)), rng.integers(4, size=(30, 4))
    forbidden = np.zeros(len(others), bool)
    for period in range(2, 18):
        numbers = np.array([(0, *rest) for rest in itertools.product(range(period), repeat=3)])
        conserved = numbers[~(numbers[:, known] @ [1, -1, 1, -1] % period).any(axis=1)]
        forbidden |= (conserved[:, others] @ [1, -1, 1, -1] % period).any(axis=0)
    rules = SelectionRules(change_of(indices) for indices in known.tolist())
    assert [rules.forbid(change_of(indices)) for indices in others.tolist()] == forbidden.tolist()
