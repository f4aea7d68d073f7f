import pickle

import numpy as np
import pennylane as qml
import pytest
import reference as ref
from layouts import VARIANTS

import pl_fluct as plf

EXPECTED = 0.5 * qml.X(0) @ qml.Z(1) - 1.25 * qml.Y(2) + 3 * qml.I(0)
CLEAN = {
    "openfermion": "(0.5+0j) [X0 Z1] +\n(-1.25+0j) [Y2] +\n(3+0j) []\n",
    "hamlib": "QubitOperator:\n3.0 [] +\n0.5 [X0 Z1] +\n-1.25 [Y2]\n",
    "pennylane": "0.5 * (X(0) @ Z(1)) + -1.25 * Y(2) + 3 * I(0)\n",
    "multi-line": "(\n    0.5 * (X(0) @ Z(1))\n  + -1.25 * Y(2)\n  + 3.0 * I([0, 1])\n)\n",
    "pauli_rep": "0.5 * X(0) @ Z(1)\n+ -1.25 * Y(2)\n+ 3.0 * I\n",
    "qiskit": "SparsePauliOp(['IZX', 'YII', 'III'],\n    coeffs=[ 0.5 +0.j, -1.25+0.j,  3.  +0.j])\n",
    "to_list": "[('IZX', (0.5+0j)), ('YII', np.complex128(-1.25+0j)), ('III', 3.0)]\n",
    "csv": "coefficient,term\n0.5,X0 Z1\n-1.25,Y2\n3,I\n",
    "csv, term first": "Pauli word,Weight (eV)\nX0 Z1,0.5\nY2,-1.25\n[],3\n",
    "csv, no header": "0.5,X0 Z1\n-1.25,Y2\n3,I0\n",
    "semicolons": "coefficient;term\n0,5;X0 Z1\n-1,250;Y2\n3;I\n",
    "tabs": "X0 Z1\t5E-1\nY2\t-1.25\nI\t3\n",
    "pandas": ',coeff,term,note\n0,(0.5+0j),X0Z1,"a bond, twisted"\n1,-1.25,Y2,\n2,3,I,\n',
    "quoted decimal commas": 'sep=,\ncoefficient,term,,\n"0,5","X0 Z1",,\n,,,\n"-1,25",Y2,,\n3,I,,\n',
    "plain lines": "0.5 X0 Z1\n-1.25 Y2\n3 I\n",
}


def same(found, expected):
    assert set(found.wires) == set(expected.wires)
    assert np.allclose(ref.dense(found, expected.wires), ref.dense(expected, expected.wires), atol=1e-8)
    rebuilt = plf.ThermalProblem(0, found, 1.0, expected.wires).h1
    assert np.allclose(ref.dense(rebuilt, expected.wires), ref.dense(expected, expected.wires), atol=1e-8)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", CLEAN)
def test_each_format_as_people_save_it(name, variant, load):
    same(load(VARIANTS[variant](CLEAN[name])), EXPECTED)


@pytest.mark.parametrize("seed", range(5))
def test_what_pennylane_really_prints(seed, load):
    operator = ref.random_hamiltonian(np.random.default_rng(seed), ["b", 7, "Site_2", -1][: 1 + seed])
    for printed in (
        operator,
        operator.pauli_rep,
        qml.Hamiltonian(*operator.terms()),
        0.5 * (operator @ operator),
    ):
        same(load(str(printed)), printed.operation() if printed is operator.pauli_rep else printed)


def test_a_printed_molecule(load):
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
    operator = qml.qchem.molecular_hamiltonian(molecule)[0]
    same(load(str(operator)), operator)


def test_what_qiskit_really_prints(load, optional):
    operator = optional("qiskit.quantum_info").SparsePauliOp(["IXYZ", "IZZI", "IIII"], [0.5, -1e-5, 2])
    for text in (repr(operator), str(operator.to_list())):
        assert np.allclose(ref.dense(load(text), [3, 2, 1, 0]), operator.to_matrix(), atol=1e-12)


def test_repeated_terms_add_up(load):
    same(load("1j [X0] + 0.5 [X0] - 1j [X0] + 1e-300 [Y0]"), 0.5 * qml.X(0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no term"),
        ("# nothing\nat all\n", "holds no term"),
        ("0.5 [X0] +\n", "line 1: .*truncated"),
        ("0.5 [X0] +\n0.3 [Z1", "line 2: .*truncated"),
        ("0.5 [X0] +\n\n0.3 [Q1]", "line 3: .*'Q1'"),
        ("0.5 [X0 Z0]", "line 1: .*names a wire twice"),
        ("0.5 [X0] +\n(0.1+0.2j) [Y1]", "line 2: .*not Hermitian"),
        ("nan [X0]", "line 1: expected a finite number"),
        ("O.5 [X0] +\n0.3 [Z1]", "line 1"),
        ("0.5 [X0] +\n1e999 [Y0]", "line 2: .*not finite"),
        ("0,5 [X0]", "line 1: .*decimal comma"),
        ("1 000 [X0]", "line 1"),
        ("0.5 X0\nZ1", "line 2"),
        ("0.5\n(X(0) @ Z(1))", "line 2"),
        ("0.5+0j [X0]", "line 1: a complex coefficient must be in brackets"),
        ("offset: 3.0\n0.5 [X0]", "line 1"),
        ("0.5 [0^ 1]", "line 1"),
        ("BosonOperator:\n0.5 [0^ 0]", "not on qubits"),
        ("3.0 []", "names a wire"),
        ("0.5 * X(0) + Hadamard(1)", "'Hadamard'"),
        ("0.5 * X([0, 1])", "must have one wire"),
        ("0.5 [X12345678]", "over the limit"),
        ("__import__('pathlib').Path('x').touch()", "holds no term|line 1"),
        ("(" * 40 + "X(0)" + ")" * 40, "nested deeper than the limit of 32"),
        ("SparsePauliOp(['XI', 'Z'], coeffs=[1, 2])", "has 1 qubits, but the first has 2"),
        ("SparsePauliOp(['XI', 'ZZ'], coeffs=[1])", "2 labels but 1 coefficients"),
        ("SparsePauliOp(['XI', ..., 'ZZ'], coeffs=[1, ..., 2])", "printout was shortened"),
        ("[('iXZ', 1.0)]", "with no phase"),
        ("coefficient,term\n0,5,X0\n", "line 2: the row has 3 cells"),
        ("0,5,X0\n1,5,Z0\n", "line 1: the row has 3 cells"),
        ("coefficient,term\n0.5,XZI\n", "line 2: .*which end is qubit 0"),
        ("coefficient,term\n0.5,X0\n0.3,\n", "line 3: .*'I' for the identity"),
        ("coefficient,term\n,X0\n", "line 2: the coefficient '' is not"),
        ("coefficient,term\n(0.5),X0\n", "line 2: the coefficient"),
        ("coefficient,term\n#N/A,X0\n1,Z0\n", "line 2: the coefficient '#N/A'"),
        ("#DIV/0!;X0\n1;Z0\n", "line 1: the coefficient '#DIV/0!'"),
        ("coefficient,term\n####,X0\n1,Z0\n", "line 2: the coefficient '####'"),
        ("1 Z0\n#VALUE! X0\n", "line 2"),
        ("coefficient,term\n=1+1,X0\n", "line 2: the coefficient"),
        ('coefficient,term\n"1,234",X0\n', "line 2: .*decimals or thousands"),
        ("coefficient;term\n1.234;X0\n0,5;Z0\n", "line 3: .*one decimal mark"),
        ("real,imag,term\n0.5,0.2,X0\n", "line 2: the number 0.2 is outside"),
        ("coefficient,value,term\n1,2,X0\n", "line 1: .*more than one coefficient"),
        ("0.5 X0\n0.3,Z0\n", "line 1: .*looks like a term"),
        ("2 X0\n0.3,Z0\n", "line 1: .*looks like a term"),
        ("0.5,X0\ncoefficient,term\n0.3,Z0\n", "line 2"),
        ("coefficient,term\n", "holds no term"),
        (b"\x961.25 [Y2]", "line 1: .*not UTF-8"),
        (b"PK\x03\x04rest", "damaged"),
        (b"\xd0\xcf\x11\xe0rest", "save the sheet as CSV"),
        (pickle.dumps({"a": 1}), "never loaded"),
        (bytes(range(256)), "binary"),
    ],
)
def test_malformed_or_ambiguous_files(content, message, load):
    with pytest.raises(ValueError, match=rf"h\.txt.*({message})"):
        load(content)


def test_limits(load, monkeypatch):
    with pytest.raises(ValueError, match="over the limit of 2,000,000 terms"):
        load(
            " @ ".join("(" + " + ".join(f"X({j + shift})" for j in range(1500)) + ")" for shift in (0, 1500))
        )
    monkeypatch.setattr("pl_fluct.files.tokens.MAX_TEXT_BYTES", 20)
    with pytest.raises(ValueError, match="over the limit"):
        load(CLEAN["csv"])


@pytest.mark.parametrize("seed", range(10))
def test_random_damage_is_read_or_refused_cleanly(seed, load):
    rng = np.random.default_rng(seed)
    refused = 0
    for text in CLEAN.values():
        for place in rng.integers(len(text), size=8):
            try:
                load(text[:place] + rng.choice(list("()[],;'\"+-*@.jeX0\n\t")) + text[place + 1 :])
            except ValueError as error:
                assert "h.txt" in str(error)
                refused += 1
    assert refused > 40


def test_npy(tmp_path):
    path, matrix = tmp_path / "h.npy", ref.random_hermitian(np.random.default_rng(0), 8)
    for saved in (matrix, np.asfortranarray(matrix), matrix.real.astype(">f4"), np.eye(8, dtype=int)):
        np.save(path, saved)
        assert np.array_equal(ref.dense(plf.read_hamiltonian(path), range(3)), saved)
    for saved, message in (
        (np.triu(matrix), "must be Hermitian"),
        (np.eye(6), r"has shape \(6, 6\)"),
        (np.full((2, 2), np.nan), "must be finite"),
        (np.array([[None] * 2] * 2), "never loaded"),
    ):
        np.save(path, saved)
        with pytest.raises(ValueError, match=message):
            plf.read_hamiltonian(path)
    np.save(path, matrix)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="truncated"):
        plf.read_hamiltonian(path)
