"""Full labels, JSON, and the prose round an operator: what is read, and what is never guessed."""

import json

import pytest
from layouts import mirrored

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

H = {"ZI": 1.0, "XY": -0.5}
LEFT = {"first_qubit": "left"}
SUMS = ["1.0 Z0\n-0.5 X0 Y1\n", "1.0 [Z0] +\n-0.5 [X0 Y1]\n", "1.0 ZI\n-0.5 XY\n", json.dumps(H) + "\n"]
TEXTS = [*SUMS, "ZI\n1.0\nXY\n-0.5\n", "coefficient,term\n1.0,Z0\n-0.5,X0 Y1\n", "ZI;1,0\nXY;-0,5\n"]


@pytest.mark.parametrize(
    "text",
    [
        "ZI - 0.5 XY",
        "H = ZI - 0.5XY",
        "ZI * 1.0 + XY * -0.5",
        "0.5 * (2 ZI - XY)",
        "1.0 [ZI] +\n-0.5 [XY]",
        "1.0 * 'ZI' - 0.5 * 'XY'",
        "1.0: ZI\n-0.5: XY",
        "0.5 ZI\n0.5 ZI\n-0.5 XY",
        "('ZI', 1.0),\n('XY', -0.5),\n",
        "[((1+0j), 'ZI'), (-0.5, np.str_('XY'))]",
        '[{"ZI": 1}, {"XY": -0.5}]',
        '[["ZI", "XY"], [1, -0.5]]',
        '{"ZI": [1.0, 0.0], "XY": {"re": -0.5}}',
        '[{"id": 1, "op": "ZI", "c": 1, "type": "field"}, {"id": 2, "op": "XY", "c": -0.5, "type": "bond"}]',
        '{"n_qubits": 2, "num_terms": 2, "offset": 0.0, "data": {"hamiltonian": {"ZI": 1, "XY": -0.5}}}',
        '[{"op": "Z", "qubits": [0.0], "c": "1"}, {"op": "XY", "qubits": [0, 1], "c": {"real": "-0.5"}}]',
        '[[["Z0"], 1], [["X0", "Y1"], -0.5]]',
        'couplings = {"XX": 0.5}\n1.0 Z0\n-0.5 X0 Y1',
        'size = {"n": 2}\ncoefficient,term\n"1",Z0\n"-0.5",X0 Y1',
        "Hopping a⁺(0) a(1), mapped\n1.0 Z0\n-0.5 X0 Y1",
        "Model: XXZ\n1.0 ZI\n-0.5 XY",
        "XY model\n1.0 ZI\n-0.5 XY",
        "My operator is (\n    1.0 * Z(0)\n  + -0.5 * (X(0) @ Y(1))\n)",
        "Hamiltonian 1.0 [Z0] +\n-0.5 [X0 Y1]",
        "H(R=0.74) = Z0 - 0.5 X0 Y1",
        "2-qubit Hamiltonian (Jordan-Wigner, STO-3G): Z0 - 0.5 X0 Y1",
    ],
)
def test_other_spellings(text, labels):
    assert labels(text, **LEFT) == H


@pytest.mark.parametrize("lead", ["My operator is ", "Hamiltonian: ", "The Hamiltonian for n = 2 is: "])
@pytest.mark.parametrize("text", SUMS)
def test_words_before_the_operator(text, lead, labels):
    assert labels(lead + text, **LEFT) == H


@pytest.mark.parametrize(
    "title",
    ["2-site chain", "2 qubits", "1D Ising model", "2x2 lattice", "2024-01-15 run", "0.74 Angstrom", "====="],
)
def test_a_title_that_starts_with_a_digit(title, labels):
    for text in TEXTS:
        assert labels(f"{title}\n{text}", **LEFT) == H, text


@pytest.mark.parametrize(
    "footer",
    ["Done.", "Ground state energy: -1.6 eV", "-----\nMade with PySCF\n\nThank you", "2 terms in all"],
)
def test_a_footer(footer, labels):
    for text in TEXTS:
        assert labels(f"{text}\n{footer}\n", **LEFT) == H, text


@pytest.mark.parametrize(
    "line",
    [
        "Nuclear repulsion = 0.71",
        "0.71 Hartree",
        "2 times",
        "1 offset",
        "2 ZZ bond",
        "ZZ 0.5 hartree",
        "ZQ 0.5",
        "2 sigma_z",
        "2 hopping",
    ],
)
def test_a_line_that_could_be_a_term_is_not_dropped(line, load):
    for text in TEXTS:
        with pytest.raises(ValueError, match=r"line \d"):
            load(f"{text}{line}\n", **LEFT)
    for text in ("1.0 ZI\n-0.5 XY\n", "ZI 1.0\nXY -0.5\n"):
        with pytest.raises(ValueError, match=r"line [12]"):
            load(f"{line}\n{text}", **LEFT)


@pytest.mark.parametrize(
    "footer", ["plus h.c.", "and 12 more terms", "all multiplied by J", "Hadamard(0)", "ZZ"]
)
def test_a_footer_that_changes_the_operator(footer, load):
    for text in TEXTS:
        with pytest.raises(ValueError, match=r"line \d"):
            load(f"{text}{footer}\n", **LEFT)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.0 ZI\n0.5 XYZ", "line 2: .*has 3 qubits, but the first has 2"),
        ("1.0 ZI\n0.5 I", "line 2: .*has 1 qubits"),
        ("1.0 ZI\n0.5 X0 X1", "line 1: .*are mixed"),
        ("1.0,Z0\n0.5,XX", "line 2: .*are mixed"),
        ('{"Z0": 1, "XX": 2}', "line 1: .*are mixed"),
        ("1.0 ZI\n0.5 iX", "line 2: .*no phase"),
        ("1.0 ZI\n0.5j XY", "line 2: .*not Hermitian"),
        ("1.0 ZI XX", "line 1: two labels"),
        ("1.0 Z IX", "line 1: .*has 2 qubits"),
        ("1.0 Z * X", "line 1: two labels"),
        ("1.0 Z I\n0.5 X", "line 2: .*has 1 qubits"),
        ("0.5 x Z", "line 1: .*one letter case"),
        ("g X X\n0.5 Z I", "line 1: .*could be a title"),
        ("1.0 ZI\n0.5 XQ", "line 2: .*'XQ'"),
        ("2\n1.0 ZI\n-0.5 XY", "line 2|line 1"),
        ("ZI\n1.0\nXY\n", "line 3: .*no partner"),
        ("2\nZI\n1.0\nXY\n-0.5", "line 5: .*no partner"),
        ("ZI\n1.0\nXY\nZZ\n1.0\n", "line 4: .*should be one finite coefficient"),
        ("ZI 1.0 0.2\nXY 1.0 0.3", "line 1"),
        ("ZI 1.0\nXY nan", "line 2"),
        ("0.5 ZZ 0 1\n0.5 ZZ 1 2", "line 1"),
        ("g XX\n0.5 ZI", "line 1: .*could be a title"),
        ("Symmetry: ZZ\n+1.0 ZI", "line 1: .*could be a title"),
        ("Observable: Z0\n1.0 Z1\n", "line 1: .*could be a title"),
        ("Twice the operator is Z0", "line 1"),
        ("-H = Z0 + Z1", "line 1"),
        ("coefficient,pauli,qubits\n0.5,ZZ,0 1\n0.5,ZZ,1 2", "line 2: .*which qubits"),
        ("coefficient,pauli,site\n0.5,Z,0\n", "line 2: .*which qubits"),
        ("index,pauli,coefficient\n0,Z,0.5\n1,Z,0.5", "line 2: .*which qubits"),
        ('{"ZI": 1,\n"ZI": 2}', "line 2: .*comes twice"),
        ('{"ZI": 1,\n"XY": null}', "line 2: the coefficient is not"),
        ('{"ZI": 1,\n"XY": NaN}', "line 2: the coefficient is not"),
        ('{"ZI": 1,\n"constant": 2}', "line 2: the term 'constant'"),
        ('{"ZI": 1,\n"XY": 2', "line 2: .*truncated"),
        ('[["ZZ", [1, 0]]]', "line 1: the coefficient"),
        ('[["ZZ", [0.5, 0.1]]]', "line 1: the coefficient"),
        ('[["ZZ", 0.5, 0.1]]', "three parts"),
        ('[["ZZ", [0], 0.5]]', "one letter"),
        ('[[{"0": "X", "00": "Z"}, 1]]', "names a wire twice"),
        ("[[{}, 1]]", "names a wire"),
        (
            '[{"op": "ZI", "c": 1, "mol": "A"},\n{"op": "XY", "c": 1, "mol": "B"}]',
            "line 2: .*several operators",
        ),
        ('[{"op": "ZI", "c": 1, "scale": 2}]', "the number 2 is outside"),
        ('[{"op": "ZZ", "c": 1, "on": [0, 2]}]', "'on' could be part of the term"),
        ('{"terms": {"ZI": 1},\n"nuclear_repulsion": 0.7}', "line 2: .*could be a constant.*--key"),
        ('{"terms": {"ZI": 1}, "meta": {"offset": 0.7}}', "'offset' could be a constant"),
        ('{"paulis": ["ZI", "XY"], "coeffs": [1]}', "2 labels but 1 coefficients"),
        ('{"format": "pl-fluct plan", "version": 1}', "saved pl-fluct plan"),
        ('{"op": "ZI", "c": null}\n{"op": "XY", "c": 1}', "line 1: the coefficient"),
        ('{"name": "a",\n"paulis": [["QQ", 1]]}', "line 2: the term 'QQ'"),
        ('{"paulis": ["ZZ", "ZZ"], "coeffs": [1, 1],\n"qubits": [[0, 1], [1, 2]]}', "line 2: .*which qubits"),
        ("[" * 40 + "]" * 40, "nested deeper"),
    ],
)
def test_what_is_never_guessed(text, message, load):
    with pytest.raises(ValueError, match=rf"h\.txt.*({message})"):
        load(text, **LEFT)


def test_qiskit_fixes_the_order_unless_the_user_does(labels):
    for text in (str(list(H.items())), f"SparsePauliOp({list(H)}, coeffs={list(H.values())})"):
        assert labels(text) == labels(text, first_qubit="right") == mirrored(H)
        with pytest.warns(UserWarning, match="though Qiskit puts it on the right"):
            assert labels(text, **LEFT) == H


def test_a_json_list_of_pairs_is_in_qiskits_order_with_a_note(labels):
    text = json.dumps(list(H.items()))
    with pytest.warns(UserWarning, match="rightmost.*first_qubit"):
        assert labels(text) == mirrored(H)
    assert labels(text, **LEFT) == H and labels('[["ZZ", 1]]') == {"ZZ": 1}


def test_a_key_picks_one_entry(labels):
    text = json.dumps({"h0": {"ZI": 1}, "runs": [{"H": H, "R": 0.74}]})
    assert labels(text, key="h0", **LEFT) == {"ZI": 1}
    with pytest.warns(UserWarning, match=r"numbers under \['R'\]"):
        assert labels(text, key="runs/0/h", **LEFT) == H
    with pytest.raises(ValueError, match=r"several operators.*--key.*'h0', 'runs/0/H'"):
        labels(text)
    with pytest.raises(ValueError, match=r"`key`.*but is 'h2'; it has 'h0'"):
        labels(text, key="h2")
    with pytest.warns(UserWarning, match=r"numbers under \['offset'\]"):
        assert labels('{"terms": {"ZZ": 1}, "offset": 2}', key="terms") == {"ZZ": 1}
    with pytest.warns(UserWarning, match="states 3 qubits, but the operator has the 1"):
        labels('{"terms": {"Z0": 1}, "num_qubits": 3}')


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"first_qubit": "first"}, ValueError, "`first_qubit`.*left.*'first'"),
        ({"first_qubit": 0}, TypeError, "`first_qubit`.*0"),
        ({"key": 3}, TypeError, "`key`.*3"),
        ({"key": "a"}, ValueError, "`key`.*must be left out.*'a'"),
    ],
)
def test_bad_options(options, error, message, load):
    for text in ("1.0 ZZ", '{"ZZ": 1}'):
        with pytest.raises(error, match=message):
            load(text, **options)


@pytest.mark.parametrize(
    ("top", "term", "end"),
    [
        ("", "1 [X0] +\n", "1 []"),
        ("", "1 * X(0) + ", "Z(1)"),
        ("", "1 X0\n", ""),
        ("", "1 XZ\n", ""),
        ("", "XZ\n1\n", ""),
        ("", "1,X0\n", ""),
        ("[", '["XZ", 1],', "]"),
        ('{"paulis": [', '{"label": "X", "coeff": 1},', "]}"),
    ],
)
def test_too_many_terms_are_refused_before_any_is_parsed(top, term, end, load, mocker):
    parsed = [
        mocker.patch(f"pl_fluct.files.{name}", side_effect=AssertionError)
        for name in ("terms.Terms.add", "formats.nested.literals.ValueReader.value")
    ]
    with pytest.raises(ValueError, match="over the limit of 2,000,000 terms"):
        load(top + term * 2_000_200 + end)
    assert not any(spy.called for spy in parsed)
