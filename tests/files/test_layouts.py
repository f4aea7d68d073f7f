"""Random operators in every layout, and random damage to them."""

import contextlib
import re
import warnings

import numpy as np
import pytest
import reference as ref
from layouts import LABELLED, NUMBERED, VARIANTS, dense, mirrored, random_terms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LAYOUTS = LABELLED | NUMBERED
OTHERS = [
    "FermionOperator:\n1.0 [] +\n0.5 [0^ 1] +\n0.5 [1^ 0]\n",
    "0.5 * a⁺(0) a(1)\n+ 0.5 * a⁺(1) a(0)\n+ 2.0 * I\n",
    "Fermionic Operator\nnumber spin orbitals=2, number terms=1\n  1.0 * ( +_0 -_0 )\n",
    "&FCI NORB=2,NELEC=2,\n&END\n0.6 1 1 1 1\n0.2 2 1 2 1\n-1.2 1 1 0 0\n0.7 0 0 0 0\n",
    "&FCI NORB=1,IUHF=1 /\n0 0 0 0 0\n0 0 0 0 0\n4 1 1 1 1\n0 0 0 0 0\n-1 1 1 0 0\n0 0 0 0 0\n7 0 0 0 0\n",
    '{"+_0 -_1": 0.5, "+_1 -_0": 0.5, "": 1}',
    "3 2\n1 2 1\n2 3 -1\n",
    "2-site chain\nMy operator is 0.5 * X(0) + Z(1)\nThat is all.\n",
    "SparsePauliOp.from_sparse_list([('XZ', [0, 1], 0.5)], num_qubits=2)",
    '{"a": {"XX": 1}, "n_qubits": 2, "shift": 0, "meta": [null, true, {"b": "c"}]}',
]
PIECES = [
    *"()[]{},;:'\"+-*@.^_/\\#%&=jeiIXYZ019 \n\t\0é−²٣",
    *(
        "1e999",
        "9" * 5000,
        "nan",
        "null",
        "[]",
        "{}",
        "()",
        "1j",
        "-1",
        "is",
        "a⁺(",
        "np.float64(",
        '"real"',
        "1e308",
    ),
]


def check(found, terms):
    width = len(next(iter(terms)))
    assert sorted(found.wires) == list(range(width))
    assert np.allclose(ref.dense(found, range(width)), dense(terms), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_random_operator_comes_back(name, seed, load):
    terms = random_terms(np.random.default_rng(seed), 1 + seed % 4)
    text = LAYOUTS[name](terms)
    if name in NUMBERED:
        check(load(text), terms)
        return
    check(load(text, first_qubit="left"), terms)
    check(load(text, first_qubit="Right"), mirrored(terms))
    symmetric = {label: terms.get(label, 0) + terms.get(label[::-1], 0) for label in terms | mirrored(terms)}
    check(load(LAYOUTS[name](symmetric)), symmetric)
    if seed % 4:
        with pytest.raises(ValueError, match=r"line \d+: .*which end is qubit 0.*first_qubit.*--first-qubit"):
            load(text)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_as_people_save_it(name, load):
    terms = {"XZI": 0.5, "IIY": -1.25, "III": 3.0}
    for variant in VARIANTS.values():
        check(load(variant(LAYOUTS[name](terms)), first_qubit="left" if name in LABELLED else None), terms)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_title_and_a_footer(name, load):
    terms = {"XZI": 0.5, "IIY": -1.25, "III": 3.0}
    text = f"3-site model\n{LAYOUTS[name](terms)}\nComputed on the cluster.\n"
    check(load(text, first_qubit="left" if name in LABELLED else None), terms)


@pytest.mark.parametrize("between", ["", "\n", "Second operator\n"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_second_operator_is_refused(name, between, load):
    first, second = ({"XZI": c, "IIY": -1.25, "III": 3.0} for c in (0.5, 0.4))
    with pytest.raises(ValueError, match=r"h\.txt, line \d+: "):
        load(LAYOUTS[name](first) + between + LAYOUTS[name](second), first_qubit="left")


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_stray_number_changes_nothing_or_is_refused(name, load):
    terms = {"XZI": 0.5, "IIY": -1.25, "III": 3.0}
    text, options = LAYOUTS[name](terms), {"first_qubit": "left" if name in LABELLED else None}
    for edge in re.finditer("^|$", text, re.MULTILINE):
        for stray in (" 7 ", "\n0.74\n"):
            with contextlib.suppress(ValueError):
                check(load(text[: edge.start()] + stray + text[edge.start() :], **options), terms)


def damaged(rng, text, others):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(text) + 1)
        other = others[rng.integers(len(others))]
        piece = [PIECES[rng.integers(len(PIECES))], "", other[rng.integers(len(other)) :][:12]][
            rng.integers(3)
        ]
        text = text[:start] + piece + text[start + rng.choice([0, 1, 1, 3, 8, len(text)]) :]
    return text


@pytest.mark.parametrize("seed", range(8))
def test_any_text_gives_an_operator_or_a_value_error(seed, load):
    rng = np.random.default_rng(seed)
    texts = [write(random_terms(rng, 2)) for write in LAYOUTS.values()] + OTHERS
    outcomes = []
    for text in 10 * texts:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            try:
                matrix = load(damaged(rng, text, texts), first_qubit="left").data
                outcomes.append(all(np.isfinite(part).all() for part in matrix))
            except ValueError as error:
                assert "h.txt" in str(error) and len(str(error)) < 1000
    assert all(outcomes) and 0 < len(outcomes) < 5 * len(texts)
