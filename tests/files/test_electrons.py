"""What a file says of its particles."""

import h5py
import numpy as np
import pytest

from pl_fluct.files import read_with_electrons

pytestmark = pytest.mark.filterwarnings("ignore:.*Jordan–Wigner")

FCIDUMP = "&FCI NORB=2,{}\n&END\n-1.0 1 1 0 0\n0.7 0 0 0 0\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (FCIDUMP.format("NELEC= 3,MS2=-1,\n ORBSYM=1,1,"), (True, 3, -1)),
        (FCIDUMP.format("ms2 = 0 nelec = 2"), (True, 2, 0)),
        (FCIDUMP.format(""), (True, None, None)),
        (FCIDUMP.format("NELEC=2.5,MS2=,"), (True, None, None)),
        (FCIDUMP.format("NELEC=1, 1,MS2=two"), (True, None, None)),
        (FCIDUMP.format("NELEC=-2,MS2=0,MS2=2"), (True, None, None)),
        ("1.0 [0^ 0]", (True, None, None)),
        ("1.0 [Z0]", (False, None, None)),
        ("1 0\n0 -1\n", (False, None, None)),
    ],
)
def test_text(text, expected, tmp_path):
    (path := tmp_path / "h.txt").write_text(text)
    assert read_with_electrons(path)[1:] == expected


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"n_electrons": 1, "multiplicity": 2}, (1, 1)),
        ({"n_electrons": 2.0, "multiplicity": 1}, (2, 0)),
        ({}, (None, None)),
        ({"n_electrons": False, "multiplicity": 0}, (None, None)),
        ({"n_electrons": h5py.SoftLink("/nuclear_repulsion"), "multiplicity": "singlet"}, (None, None)),
    ],
)
def test_molecular_data(stated, expected, tmp_path):
    with h5py.File(path := tmp_path / "molecule.hdf5", "w") as file:
        file.update(stated, nuclear_repulsion=1.0, one_body_integrals=[[-1.0]])
        file["two_body_integrals"] = np.ones((1, 1, 1, 1))
    assert read_with_electrons(path)[1:] == (True, *expected)
