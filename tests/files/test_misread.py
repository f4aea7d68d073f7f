"""A stray number, a dropped line or a second operator never changes a Hamiltonian in silence."""

import re
import time

import numpy as np
import pennylane as qml
import pytest

import pl_fluct as plf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A = {"Z0": 1, "Z1": 1, "X0 X1": -0.5}
B = {**A, "": -1.5}
LIST = "1.0 Z0\n1.0 Z1\n-0.5 X0 X1\n"
NEGATIVE_FIRST = "-0.5 X0 X1\n1.0 Z0\n1.0 Z1\n"
SIGNED = "+ 1.0 Z0\n+ 1.0 Z1\n- 0.5 X0 X1\n"
OPENFERMION = "1.0 [Z0] +\n1.0 [Z1] +\n-0.5 [X0 X1]\n"
PENNYLANE = "1.0 * Z(0) + 1.0 * Z(1) + -0.5 * (X(0) @ X(1))\n"
LONG_PENNYLANE = "(\n    1.0 * Z(0)\n  + 1.0 * Z(1)\n  + -0.5 * (X(0) @ X(1))\n)\n"
QISKIT = "SparsePauliOp(['IZ', 'ZI', 'XX'],\n    coeffs=[ 1. +0.j,  1. +0.j, -0.5+0.j])\n"
ROWS = "1.0,Z0\n1.0,Z1\n-0.5,X0 X1\n"
TABLE = "coefficient,term\n" + ROWS
FORMATS = [LIST, NEGATIVE_FIRST, SIGNED, OPENFERMION, PENNYLANE, LONG_PENNYLANE, QISKIT, ROWS, TABLE]


@pytest.fixture
def read(tmp_path):
    def coefficients(text):
        path = tmp_path / "h.txt"
        path.write_text(text, encoding="utf-8")
        return {
            " ".join(f"{letter}{wire}" for wire, letter in sorted(word.items())): value
            for word, value in plf.read_hamiltonian(path).pauli_rep.items()
        }

    return coefficients


def with_column(name, cells, rows=ROWS):
    return f"{name},coefficient,term\n" + "".join(map("{},{}\n".format, cells, rows.splitlines()))


@pytest.mark.parametrize(
    "text",
    [
        "H = -1.5\n  + 1.0 Z0\n  + 1.0 Z1\n  - 0.5 X0 X1\n",
        "Two spins\nn = 2\nhamiltonian = -1.5  # in eV\n\n" + SIGNED,
        "H = -1.5\n    -0.5 X0 X1\n    +1.0 Z0\n    +1.0 Z1\n",
        "H = -1.5 +\n" + OPENFERMION,
        "total = -1.5 +\n" + OPENFERMION,
        "H = -1.5 I\n" + LIST,
        "H = (-1.5\n" + SIGNED + ")",
        "offset = -1.5\n" + SIGNED,
        "-1.5\n" + SIGNED,
        "-1.5 +\n" + OPENFERMION,
        SIGNED + "- 1.5\n",
        OPENFERMION.rstrip() + " +\n-1.5\n",
        "Z0 + Z1 - 1.5 - 0.5 X0 X1",
        "Z0+Z1-0.5*X0*X1-1.5",
        "-1.5 +1.0 Z0 +1.0 Z1 -0.5 X0 X1",
        "-1.5\n+1.0 Z0\n+1.0 Z1\n-0.5 X0 X1",
        "(-1.5 +0j) + (1 -0j) Z0 + Z1 - 0.5 X0 X1",
        *(LIST + f"-1.5{identity}\n" for identity in (" I", "I", " []", " I0", " * I(0)", " Identity(1)")),
    ],
)
def test_a_constant_that_is_plainly_a_term(text, read):
    assert read(text) == pytest.approx(B)


@pytest.mark.parametrize(
    "title",
    [
        "Two spins, version 2",
        "XXZ chain, 2 sites",
        "Ion H2+",
        "Hamiltonian of H2",
        "Hamiltonian 1",
        "Example 1:",
        "H =",
        "n_qubits = 2",
        "n = 2  # on [0, 1]",
        "J = 2*0.5",
        "J = 1.0, beta = 2",
        "LiH at 1.6",
        "Lattice constant: 2",
        "Ground state energy: -1.6 eV",
        "Title\n-----",
        "Title\n------",
        "# H = -1.5",
    ],
)
def test_a_title_is_dropped(title, read):
    for text in FORMATS:
        assert read(f"{title}\n{text}") == pytest.approx(A), text


@pytest.mark.parametrize(
    "title",
    [
        "Constant term: -1.5",
        "Nuclear repulsion = 0.71",
        "E_core = 0.71",
        "Energy shift (eV): 2",
        "prefactor = 0.5",
        "My operator is -1.5",
        "Hamiltonian: -1.5",
        "H(R) = -1.5",
        "II -1.5",
        "I = -1.5",
        "Id 1.5",
        "ZZ: 0.5",
        "np.float64(-1.5)",
    ],
)
def test_a_title_that_could_be_part_of_the_operator(title, read):
    for text in FORMATS:
        with pytest.raises(ValueError, match=r"h\.txt, line 2: .*(could be a title|looks like a term)"):
            read(f"Two spins\n{title}\n{text}")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("H = -1.5\n" + LIST, 1),
        ("H = -1.5\n" + NEGATIVE_FIRST, 1),
        ("H = -1.5\n" + TABLE, 1),
        ("H = -1.5\n" + QISKIT, 1),
        ("H = -1.5 eV\n" + SIGNED, 1),
        ("H = -1,5\n" + SIGNED, 1),
        ("H = pi/2\n" + SIGNED, 1),
        ("H = 0.5 ZZ\n" + SIGNED, 1),
        ("h = -1.5\n" + NEGATIVE_FIRST, 1),
        ("A = -1.5\n" + SIGNED, 1),
        ("Z_0 Z_1 0.5\n" + LIST, 1),
        ("Identity\n" + LIST, 1),
        ("Hadamard(0)\n" + SIGNED, 1),
        ("a + b +\n" + OPENFERMION, 1),
        ("H0 = 0\nH1 = " + PENNYLANE, 1),
        ("H0 = Z0 + Z1\nH1 = " + PENNYLANE, 2),
        ("H0 = Z0 + Z1\n" + TABLE, 1),
        ("0.5*Z0\n" + TABLE, 1),
        ("-1.5\n" + ROWS, 1),
        ("-1.5,\n" + TABLE, 1),
        ("offset,-1.5\n" + TABLE, 1),
        ("0.5,ZZ\n" + TABLE, 1),
        ("#N/A,Z0\n" + TABLE, 1),
        ("```0.5 Y0\n" + LIST, 1),
        ('coefficient,term,note\n1,Z0,"\n1,Z1,"\n', 2),
    ],
)
def test_a_line_is_never_dropped(text, line, read):
    with pytest.raises(ValueError, match=rf"h\.txt, line {line}: "):
        read(text)


@pytest.mark.parametrize("separator", "\v\f\x85\u2028\u2029")
def test_a_comment_ends_at_any_line_break(separator, read):
    assert read(f"# two spins{separator}{LIST}") == pytest.approx(A)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("3\n" + NEGATIVE_FIRST, 1),
        ("3\n" + SIGNED, 1),
        ("0.74\n" + NEGATIVE_FIRST, 1),
        ("3\n+1.0 Z0\n+1.0 Z1\n-0.5 X0 X1", 1),
        ("2024-01-15\n" + SIGNED, 1),
        ("4\n" + ROWS, 1),
        (LIST + "3\n", 4),
        (LIST + "-1.6072\n", 4),
        (OPENFERMION + "(1)\n", 4),
        (PENNYLANE + "-1.6072\n", 2),
        ("1.0 [Z0] +\n3\n-0.5 [X0 X1]", 2),
        ("1.0 -0.0 Z0\n1.0 -0.0 Z1\n-0.5 -0.0 X0 X1\n", 1),
        ("1.0 +0.0 Z0\n", 1),
        ("1 -1.0 Z0\n2 -1.0 Z1\n", 1),
        ("1 - 1.0 Z0\n2 - 1.0 Z1\n", 2),
        ("1.0 +- 0.1 Z0\n", 1),
        ("Z0 Z1 -0.5\n", 1),
        ("Z0 Z1 +0.5\n", 1),
        ("Z0 -1.0 Z1 -0.5\n", 1),
        ("1.0 Z0 -0.0\n1.0 Z1 -0.0\n", 1),
        ("2 * (Z0 Z1 -0.5)\n", 1),
        ("(1.0 -0.2) Z0\n", 1),
        ("[('ZZ', 1.0 -0.2)]", 1),
        ("SparsePauliOp(['ZZ'],\ncoeffs=[3 -0.5+0.j])", 2),
    ],
)
def test_a_stray_number(text, line, read):
    with pytest.raises(ValueError, match=rf"h\.txt, line {line}: .*number .*(has no Pauli|has no term)"):
        read(text)


@pytest.mark.parametrize("count", [2, 3])
def test_a_true_count_above_a_table(count, read):
    assert read(f"{count}\n{ROWS}") == pytest.approx(A)


@pytest.mark.parametrize("text", ["0.5i X0", "(1.0+0.2i) Z0", "(1.0 + 0.2*I) * Z0", "1.0 + 0.2 i Z0"])
def test_the_imaginary_unit_is_not_taken_for_the_identity(text, read):
    with pytest.raises(ValueError, match=r"line 1: .*imaginary unit"):
        read(text)


def test_text_cut_after_a_coefficient(read):
    with pytest.raises(ValueError, match=r"line 3: .*truncated"):
        read(OPENFERMION.partition(" [X0")[0])


@pytest.mark.parametrize(
    "between", ["", "\n", "# next\n", "Second\n", "-----\n", "QubitOperator:\n", "H1 = "]
)
@pytest.mark.parametrize("text", FORMATS)
def test_a_second_operator(text, between, read):
    with pytest.raises(ValueError, match=r"h\.txt, line \d+: "):
        read(text + between + text.replace("0.5", "0.4"))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (OPENFERMION + "\n0.9 [Z0] +\n0.9 [Z1] +\n-0.4 [X0 X1]\n", 5),
        (OPENFERMION + "-0.9 [Y0]\n", 4),
        ("1.0 [Z0] +\n1.0 [Z1]\n0.5 [X0 X1]\n", 3),
        ("1.0 Z0\n+ 1.0 Z1\n0.5 X0 X1\n", 3),
        ("Z0 + Z1\n\n-0.5 X0 X1\n", 3),
        ("Z0 + Z1\n-0.5 X0 X1 + Z0\n", 2),
        ("1.0 * Z(0) + 1.0 * Z(1)\n-0.5 * Y(0)\n", 2),
        (LONG_PENNYLANE + "-0.5 * Y(0)\n", 6),
        (LONG_PENNYLANE + "(Y(0) + Y(1))\n", 6),
        (LIST + LIST, 4),
        (LIST + "\n0.3 Y0\n0.9 Z1\n0.9 Z0\n", 5),
        ("# H0\n1.0 Z0\n1.0 Z1\n# H1\n-0.5 X0 X1\n", 4),
        ("# coefficient,term\n1.0,Z0\n# coefficient,term\n1.0,Z1\n", 3),
        (LIST + "-----\n0.3 Y0\n", 4),
        (QISKIT + QISKIT, 3),
        (TABLE + "coefficient,term\n0.3,Y0\n", 5),
        (TABLE + ROWS, 5),
    ],
)
def test_the_refusal_says_that_there_are_two(text, line, read):
    with pytest.raises(ValueError, match=rf"h\.txt, line {line}: .*two operators"):
        read(text)


def test_bullets_are_not_minus_signs(read):
    with pytest.raises(ValueError, match=r"line 2: .*bullet"):
        read("- 1.0 Z0\n- -0.5 X0 X1\n")


@pytest.mark.parametrize(
    "text",
    [
        "0.5 Z0\n0.5 Z0\n1.0 Z1\n-0.5 X0 X1\n",
        "0.5 Z0\n1.0 Z1\n-0.5 X0 X1\n0.5 Z0\n",
        "0.5 Z0\n\n1.0 Z1\n\n-0.5 X0 X1\n\n0.5 Z0\n",
        "0.5 [Z0] +\n0.5 [Z1] +\n\n0.5 [Z0] +\n0.5 [Z1] +\n-0.5 [X0 X1]\n",
        "0.5 Z0\n+ 0.5 Z1\n\n+ 0.5 Z0\n+ 0.5 Z1\n- 0.5 X0 X1\n",
        "# fields\n1.0 Z0\n1.0 Z1\n\n# coupling\n-0.5 X0 X1\n",
        "1.0 Z0\n+1.0 Z1\n-0.5 X0 X1\n",
        "  1.0 Z0\n  1.0 Z1\n- 0.5 X0 X1\n",
        "Z0 + Z1\n-0.5 X0 X1\n",
        "H = 1.0 * Z(0) + 1.0 * Z(1)\n    -0.5 * X(0) @ X(1)\n",
        "1.0 * (Z0 + Z1)\n-0.5 X0 X1\n",
        "0.5,Z0\n1.0,Z1\n0.5,Z0\n-0.5,X0 X1\n",
        with_column("sample", ["H2"] * 3),
        with_column("sample", ["\u00e9", "e\u0301", "\u00e9"]),
        "1.0,Z0 #1\n1.0,Z1 #2\n-0.5,X0 X1 #3\n",
        with_column("sample", ["H2", "", ""]),
        with_column("note", ["field", "field", "coupling"]),
        with_column("name", ["h_a", "h_b", "J"]),
        with_column("", [0, 1, 2]),
        with_column("n", [2, 2, 2]),
        with_column("imag", [0, "0.0", "-0"]),
        with_column("note", "abcd", "0.5,Z0\n1,Z1\n-0.5,X0 X1\n0.5,Z0"),
    ],
)
def test_one_operator_stays_one(text, read):
    assert read(text) == pytest.approx(A)


def test_paragraphs_that_share_a_term_are_added_with_a_note(read):
    with pytest.warns(UserWarning, match=r"h\.txt: some terms from line 4 on repeat"):
        assert read("0.5 Z0\n1.0 Z1\n\n0.5 Z0\n-0.5 X0 X1\n") == pytest.approx(A)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_column("sample", "AAB"), "line 4: the column 'sample' changes from 'A' to 'B'"),
        (with_column("Molecule name", ["H2", "LiH", "HF"]), "line 3: .*several operators"),
        (with_column("geometry", ["0.7 Å", "", "0.8 Å"]), "line 4: .*several operators"),
        ("term,coefficient,sample\nZ0,1,run #1\nZ1,1,run #2\n", "line 3: .*several operators"),
        (with_column("tag", "AAB"), "line 4: .*several operators.*name it 'note'"),
        (with_column("tag", "AB", "1,Z0\n2,Z0"), "line 3: .*several operators"),
        (with_column("note", "ABAB", "1,Z0\n2,Z0\n1,Z1\n2,Z1"), "line 3: .*several operators"),
        (with_column("unit", ["eV", "eV", "meV"]), "line 4: the column 'unit' changes"),
        (with_column("id", [1, 1, 2]), "line 4: .*several operators"),
        (with_column("", [0, 1, 0]), "the column '' changes"),
        (with_column("", [0.1, 0.2, 0.3]), "line 2: the number 0.1 is outside"),
        (with_column("imag", [0, "0.2i", 0]), "line 3: the number 0.2i is outside"),
        (with_column("sign", "+-+"), "line 3: .*holds signs"),
        ("coefficient,term,note\n0.5,X0,X1\n", "line 2: the factor 'X1' is outside"),
    ],
)
def test_a_column_that_matters(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "idle"),
    [
        ("1.0 [Z0] +\n1.0 [Z2] +\n-0.5 [X0 X2]\n", "qubit 1 is"),
        ("1,Z0\n1,Z2\n1,Z6\n", "qubits 1, 3 to 5 are"),
        ("Z(0) + Z(999999)", "qubits 1 to 999998 are"),
        (" + ".join(f"Z{2 * k}" for k in range(2000)), "qubits 1, 3, 5, 7, 9 and others, 1,999 in all, are"),
    ],
    ids=["one", "table", "wide gap", "many gaps"],
)
def test_idle_qubits_are_left_out_with_a_note(text, idle, tmp_path):
    (path := tmp_path / "h.txt").write_text(text)
    with pytest.warns(UserWarning, match=rf"h\.txt: {idle} in no term.*add the term I\(1\)") as caught:
        operator = plf.read_hamiltonian(path)
    assert 1 not in operator.wires
    assert [warning.filename for warning in caught] == [__file__]
    assert len(str(caught[0].message)) < len(str(path)) + 250


@pytest.mark.parametrize(
    "text", ["1 [Z0] +\n1 [Z2] +\n0 I(1)", "1,Z0\n1,Z2\n0,I(1)", "[('ZIZ', 1)]", "Z1 + Z2 + Z3"]
)
def test_no_note_without_a_gap(text, tmp_path):
    (path := tmp_path / "h.txt").write_text(text)
    assert len(plf.read_hamiltonian(path).wires) == 3


def written(terms):
    """One operator in each text format."""
    words = {
        word: qml.pauli.PauliWord({int(factor[1]): factor[0] for factor in word.split()}) for word in terms
    }
    sentence = qml.pauli.PauliSentence({words[word]: value for word, value in terms.items()})
    labels = ["".join(words[word][wire] for wire in (2, 1, 0)) for word in terms]
    return {
        "list": "\n".join(f"{value} {word or 'I'}" for word, value in terms.items()),
        "signed list": "\n".join(f"{value:+} {word or 'I'}" for word, value in terms.items()),
        "table": "\n".join(
            ["coefficient,term", *(f"{value},{word or 'I'}" for word, value in terms.items())]
        ),
        "openfermion": " +\n".join(f"{value} [{word}]" for word, value in terms.items()),
        "pennylane": str(sentence.operation(wire_order=[0])),
        "pauli_rep": str(sentence),
        "qiskit": f"SparsePauliOp({labels},\n coeffs={list(terms.values())})",
    }


def random_terms(rng, words=None):
    if words is None:
        drawn = (rng.choice(list("IXYZ"), 3) for _ in range(rng.integers(1, 6)))
        words = [" ".join(f"{p}{k}" for k, p in enumerate(letters) if p != "I") for letters in drawn]
        words = map(str, rng.permutation([*words, "X0 Y1 Z2", "Z1"]))
    return {word: round(float(rng.choice([-1, 1]) * rng.uniform(0.1, 2)), 3) for word in words}


@pytest.mark.parametrize("seed", range(20))
def test_a_random_stray_number_changes_nothing_or_is_refused(seed, read):
    rng = np.random.default_rng(seed)
    terms = random_terms(rng)
    for name, text in written(terms).items():
        assert read(text) == pytest.approx(terms), text
        # Where every term has its own sign, a signed number is a constant like any other.
        numbers = ["3", "0.74"] if name == "signed list" else ["3", "0.74", "-2", "-0.74"]
        edges = [match.start() for match in re.finditer("^|$", text, re.MULTILINE)]
        for place in edges:
            for space in " \n":
                damaged = f"{text[:place]}{space}{rng.choice(numbers)}{space}{text[place:]}"
                try:
                    found = read(damaged)
                except ValueError:
                    continue
                assert found == pytest.approx(terms), damaged


@pytest.mark.parametrize("seed", range(20))
def test_a_random_second_operator_is_refused(seed, read):
    rng = np.random.default_rng(seed)
    terms = random_terms(rng)
    alike, other = written(random_terms(rng, terms)), written(random_terms(rng))
    for name, text in written(terms).items():
        for second in [alike[name]] if "list" in name else [alike[name], other[name]]:
            for between in ("\n", "\n\n", "\n# next\n"):
                with pytest.raises(ValueError, match="two operators"):
                    read(text + between + second)


@pytest.mark.parametrize(
    "make",
    [
        lambda n: "n = 2\n" * n + LIST,
        lambda n: "Title " + "1 is const a - " * n + "a\n" + SIGNED,
        lambda n: "Z0" + " + 1" * n,
        lambda n: "".join(f"# part\n1 Z0 Z{k % 50 + 1}\n" for k in range(n)).replace("\n1", "\n+ 1")[9:],
        lambda n: with_column("note", map("r{}".format, range(n)), "1,Z0\n" * n),
    ],
    ids=["titles", "long title", "constants", "comments", "notes"],
)
def test_the_checks_take_linear_time(make, read):
    def seconds(count):
        text, start = make(count), time.process_time()
        read(text)
        return time.process_time() - start

    assert seconds(16_000) < 24 * seconds(2_000) + 0.2
