"""Spin-unrestricted, general and unfinished FCIDUMPs, against ladder matrices built here."""

import functools
import itertools

import numpy as np
import pytest
import scipy.stats

UP, DOWN = 0, 1
ZEROS = "0.0 0 0 0 0\n"
CORE = "0.7 0 0 0 0\n"


def exact(one, two):
    """H from `one[σ]` and `two[σ, τ]`, with orbital p on the wires 2p (up) and 2p + 1 (down)."""
    size = len(one[UP])
    modes = 2 * size
    lower = [
        functools.reduce(np.kron, [np.diag([1, -1])] * j + [[[0, 1], [0, 0]], np.eye(2 ** (modes - j - 1))])
        for j in range(modes)
    ]
    hop = [np.array([[a.T @ b for b in lower[spin::2]] for a in lower[spin::2]]) for spin in (UP, DOWN)]
    total = 0.7 * np.eye(2**modes)
    for spin in (UP, DOWN):
        total = total + np.tensordot(one[spin] - np.einsum("pqqs->ps", two[spin, spin]) / 2, hop[spin])
        for other in (UP, DOWN):
            total = total + (hop[spin] @ np.tensordot(two[spin, other], hop[other])).sum((0, 1)) / 2
    return total


def molecule(size, rotate=True, momenta=None):
    """Random integrals, in orbitals that are rotated differently for each spin."""
    rng = np.random.default_rng(size)
    one, two = rng.normal(size=(size,) * 2), rng.normal(size=(size,) * 4)
    for axes in ((1, 0, 3, 2), (2, 3, 0, 1)) + (() if momenta else ((1, 0, 2, 3),)):
        two = two + two.transpose(axes)
    turns = [
        scipy.stats.ortho_group.rvs(size, random_state=rng) if rotate else np.eye(size) for _ in range(2)
    ]
    if momenta:
        transfer = np.subtract.outer(momenta, momenta)
        two = two * (np.add.outer(transfer, transfer) == 0)
        turns = [np.diag(rng.uniform(1, 2, size)) for _ in range(2)]
    ones = [turn.T @ (one + one.T) @ turn for turn in turns]
    twos = {
        (s, t): np.einsum("pqrs,pi,qj,rk,sl->ijkl", two, turns[s], turns[s], turns[t], turns[t])
        for s, t in itertools.product((UP, DOWN), repeat=2)
    }
    return ones, twos


def rows(array, spins, number=lambda orbital, spin: orbital + 1, packed=True):
    """The lines of one block. If `packed`, those that real orbitals make equal to another are left out."""
    text = ""
    for place in np.ndindex(array.shape):
        first, second = place[:2], place[2:]
        is_first = (
            first[0] >= first[1] and second[:1] >= second[1:] and (first >= second or len(set(spins)) > 1)
        )
        if array[place] and (is_first or not packed):
            numbers = [number(orbital, spins[k // 2]) for k, orbital in enumerate(place)]
            text += "{:.17g} {} {} {} {}\n".format(array[place], *numbers, 0, 0)
    return text


def blocks(one, two, **options):
    listed = [rows(two[spins], spins, **options) for spins in ((UP, UP), (DOWN, DOWN), (UP, DOWN))]
    return listed + [rows(one[spin], [spin], **options) for spin in (UP, DOWN)]


def write(layout, one, two, header="", packed=True):
    size = len(one[UP])
    marks, count, number = {
        "blocks": ("IUHF=1", size, lambda p, spin: p + 1),
        "alternating": ("UHF=.TRUE.", 2 * size, lambda p, spin: 2 * p + spin + 1),
        "halves": ("", size, lambda p, spin: p + spin * size + 1),
        "alternating, spatial NORB": ("UHF=TRUE", size, lambda p, spin: 2 * p + spin + 1),
        "marked halves": ("UHF=T", size, lambda p, spin: p + spin * size + 1),
    }[layout]
    between = ZEROS if layout == "blocks" else ""
    body = between.join([*blocks(one, two, number=number, packed=packed), CORE])
    return f"&FCI NORB={count},NELEC=2,\n {marks} {header}\n&END\n{body}"


def restricted(order, header=""):
    """Two orbitals with no core energy. `order` lists the runs of rows by their number of indices."""
    one, two = molecule(2, rotate=False)
    runs = {4: rows(two[UP, UP], (UP, UP)), 2: rows(one[UP], [UP]), 1: "-0.5 1 0 0 0\n0.5 2 0 0 0\n"}
    return f"&FCI NORB=2, {header} /\n" + "".join(runs[kind] for kind in order)


@pytest.mark.parametrize(
    ("layout", "size"),
    [
        ("blocks", 3),
        ("alternating", 3),
        ("halves", 3),
        ("alternating, spatial NORB", 2),
        ("marked halves", 2),
    ],
)
def test_rotating_each_spin_apart_keeps_the_spectrum(layout, size, read):
    one, two = molecule(size)
    matrix, notes = read(write(layout, one, two))
    assert np.allclose(matrix, exact(one, two))
    assert np.allclose(np.linalg.eigvalsh(matrix), np.linalg.eigvalsh(exact(*molecule(size, rotate=False))))
    assert "from 4 on are taken to be those with spin down" in notes if layout == "halves" else not notes


@pytest.mark.parametrize(
    ("layout", "header"),
    [("blocks", "SYMLZ=-1,1"), ("alternating", "SYMLZ=-1,-1,1,1"), ("blocks", "IGENERAL=1,ITGENERAL=1")],
)
def test_unrestricted_lz_orbitals_get_no_twins(layout, header, read):
    one, two = molecule(2, momenta=(-1, 1))
    matrix, notes = read(write(layout, one, two, header, packed=False))
    assert np.allclose(matrix, exact(one, two))
    assert not notes


def test_blocks_may_be_empty_and_the_core_energy_may_end_the_last(read):
    body = f"{ZEROS}{ZEROS}4 1 1 1 1\n{ZEROS}-1 1 1 0 0\n{ZEROS}-2 1 1 0 0\n"
    for end in (ZEROS + CORE, CORE):
        assert np.allclose(
            read(f"&FCI NORB=1, IUHF=1 /\n{body}{end}")[0], np.diag([0, -2, -1, 1]) + 0.7 * np.eye(4)
        )


def test_general_integrals_are_taken_as_listed(read):
    one, two = molecule(2, rotate=False)
    listed = two[UP, UP].copy()
    listed[0, 0, 1, 1], listed[1, 1, 0, 0] = 2 * listed[0, 0, 1, 1], 0  # The same operator.
    text = f"&FCI NORB=2, IGENERAL=1 /\n{rows(listed, (UP, UP), packed=False)}{rows(one[UP], [UP])}{CORE}"
    matrix, notes = read(text)
    assert np.allclose(matrix, exact(one, two))
    assert "taken to count spatial orbitals" in notes


def test_fortran_comments(read):
    text = restricted([4, 2], "! UHF=.TRUE., 1/2\n# IUHF=1\n") + CORE
    matrix, notes = read("! 2 orbitals\n" + text.replace(" 0\n", " 0 ! h\n") + "! The end\n")
    assert np.allclose(matrix, exact(*molecule(2, rotate=False)))
    assert not notes


@pytest.mark.parametrize("order", [[4, 2], [2, 4], [4, 2, 1]])
def test_a_whole_list_needs_no_core_energy(order, read):
    matrix, notes = read(restricted(order))
    assert np.allclose(matrix + 0.7 * np.eye(16), exact(*molecule(2, rotate=False)))
    assert "no core energy, and it is taken as 0" in notes


@pytest.mark.parametrize("layout", ["blocks", "alternating", "halves", "two-body first", "one-body first"])
def test_a_file_that_lost_any_integral_is_refused(layout, load, read):
    if layout.endswith("first"):
        text = restricted([4, 2] if layout == "two-body first" else [2, 4]) + CORE
    else:
        text = write(layout, *molecule(2))
    lines = text.splitlines(keepends=True)
    for count in range(1, len(lines) - (layout != "blocks")):
        with pytest.raises(ValueError, match=r"truncated|must be from 1 to 2"):
            load("".join(lines[:count]))
    if layout != "blocks":
        assert "no core energy" in read("".join(lines[:-1]))[1]


LEVELS = "".join(f"-1 {p} {p} 0 0\n" for p in range(1, 5))


@pytest.mark.parametrize(
    ("header", "body", "message"),
    [
        ("IUHF=1", "1 1 1 0 0\n", r"line 2: with IUHF.*\[1, 1, 0, 0\] stands after 0"),
        ("IUHF=1", ZEROS + CORE, "line 3: with IUHF.*stands after 1"),
        ("IUHF=1", 7 * ZEROS, "line 8: with IUHF"),
        ("IUHF=1", 4 * ZEROS + CORE + "1 1 1 0 0\n", "line 7: with IUHF"),
        ("IUHF=1", "1 3 3 1 1\n", "line 2: .*from 1 to 2"),
        # The block of opposite spins stands second, where its lack of symmetry betrays it.
        (
            "IUHF=1",
            f"{ZEROS}1 1 1 2 2\n2 2 2 1 1\n{5 * ZEROS}",
            r"line 4: .*\[2, 2, 1, 1\] was already given",
        ),
        ("UHF=.TRUE.", 6 * ZEROS, "line 3: .*IUHF=1"),
        ("UHF=.TRUE.", "1 2 1 2 1\n" + CORE, "line 2: .*would flip a spin"),
        ("UHF=.TRUE.", LEVELS + CORE, "line 4: .*from 1 to 2"),
        ("UHF=.TRUE.", "1 1 1 0 0\n1 2 2 0 0\n1 1 1 1 1\n1 2 2 2 2\n", "line 5: .*truncated"),
        ("", LEVELS + "1 3 2 0 0\n" + CORE, "line 4: .*from 1 to 2"),
        ("", LEVELS + "1 5 5 0 0\n" + CORE, "line 4: .*from 1 to 2"),
        ("", "4 1 1 1 1\n4 2 2 2 2\n-1 2 1 0 0\n", "line 4: .*truncated"),
        ("", "4 1 1 1 1\n-1 1 1 0 0\n-1 2 2 0 0\n-1 1 0 0 0\n", "line 5: .*truncated"),
        ("CORE=0.7", "4 1 1 1 1\n-1 1 1 0 0\n-1 2 2 0 0\n", "has CORE"),
        ("IGENERAL=1", "1 2 1 2 1\n" + CORE, "not Hermitian"),
        ("IGENERAL=1", "1 1 1 1 1\n2 1 1 1 1\n" + CORE, "line 3: .*already given"),
        (
            "IGENERAL=1",
            "1 1 1 1 1\n1 1 1 2 2\n1 2 2 1 1\n1 2 2 2 2\n" + CORE,
            "line 3: .*count spin orbitals",
        ),
    ],
    ids=lambda value: value[:16],
)
def test_refusals(header, body, message, load):
    with pytest.raises(ValueError, match=rf"h\.txt.*{message}"):
        load(f"&FCI NORB=2, {header} /\n{body}")


def test_the_number_of_spin_orbitals(load):
    for count, message in ((3, "must be even, but is 3"), (258, "limit of 128")):
        with pytest.raises(ValueError, match=message):
            load(f"&FCI NORB={count}, UHF=.TRUE. /\n{CORE}")
