"""HDF5, archives, workbooks and matrices."""

import gzip
import io
import marshal
import pickle
import re
import sys
import warnings
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import reference as ref
import scipy.sparse
from layouts import dense, mirrored, random_terms

from pl_fluct.files import tokens
from pl_fluct.files.containers import opening, workbooks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

H, TEXT = {"ZI": 1.0, "XY": -0.5}, "(1+0j) [Z0] +\n(-0.5+0j) [X0 Y1]"
ROWS = [["Two spins"], [], ["coefficient", "term"], [1, "Z0"], [-0.5, "X0 Y1"]]
MARKET = "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n"


def saved(save, *arguments, **options):
    save(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def hdf5(datasets):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        for name, value in datasets.items():
            file.create_dataset(name, **value) if isinstance(value, dict) else file.update({name: value})
    return stream.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def edited(content, member, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    return zipped(members | {member: members[member].replace(old, new)})


SHEET = "xl/worksheets/sheet2.xml"
LIBRARY = hdf5({"chain/Lx-2": TEXT, **{f"grid-{k}": "1 [Z0]" for k in range(9)}})
FORMULA = workbook(a=[[1, "Z0"], ["=-1/2", "X0 Y1"]])
SPARSE = saved(scipy.sparse.save_npz, scipy.sparse.csr_array(dense(H)))
READ = {
    "one dataset": (hdf5({"a": TEXT}), None),
    "fixed string": (hdf5({"a": np.array([TEXT.encode()])}), None),
    "dataset by key": (LIBRARY, "/chain/Lx-2"),
    "key in another case": (LIBRARY, "CHAIN/lx-2"),
    "hdf5 matrix": (hdf5({"H": dense(H)}), None),
    "zipped library": (
        zipped({"a/b.hdf5": LIBRARY, "__MACOSX/a/._b.hdf5": "", "README.md": ""}),
        "chain/Lx-2",
    ),
    "member and dataset": (zipped({"a.hdf5": LIBRARY, "b.txt": ""}), "a.hdf5/chain/Lx-2"),
    "member": (zipped({"a.txt": TEXT, "b.txt": ""}), "a.txt"),
    "gzip": (gzip.compress(TEXT.encode()), None),
    "savez": (saved(np.savez, dense(H)), None),
    "savez by key": (saved(np.savez_compressed, h0=np.eye(4), h1=dense(H)), "h1"),
    "sparse": (SPARSE, None),
    "workbook": (workbook(a=ROWS), None),
    "sheet": (workbook(a=ROWS, b=[[1, "X0"]]), "a"),
    "indented table": (workbook(a=[[None, *row] for row in ROWS]), None),
    "one column": (workbook(a=[[line] for line in TEXT.splitlines()]), None),
    "saved formula": (
        edited(FORMULA, SHEET, b"<v></v>" if openpyxl.LXML else b"<v />", b"<v>-0.5</v>"),
        None,
    ),
    "wrong size": (edited(workbook(a=ROWS), SHEET, b"A1:B5", b"A1:B4"), None),
    "decimal commas": ("1;0;0;0+0,5j\n0;1;0-0,5j;0\n0;0+0,5j;-1;0\n0-0,5j;0;0;-1\n", None),
}


@pytest.mark.parametrize("name", READ)
def test_each_container(name, load):
    content, key = READ[name]
    assert np.allclose(ref.dense(load(content, key=key), range(2)), dense(H))


@pytest.mark.parametrize("seed", range(5))
def test_random_operators_in_each_container(seed, load):
    terms = random_terms(np.random.default_rng(seed), 3)
    sparse = scipy.sparse.coo_array(dense(terms)).asformat(["csr", "csc", "coo", "dia", "bsr"][seed])
    for content in (
        workbook(a=[["label", "value"], *terms.items()]),
        zipped({"h.hdf5": hdf5({"h": str(terms)})}),
        saved(scipy.sparse.save_npz, sparse),
        saved(np.save, dense(terms)),
    ):
        for side, expected in (("left", terms), ("right", mirrored(terms))):
            assert np.allclose(
                ref.dense(load(content, first_qubit=side), range(3)), dense(expected), atol=1e-12
            )


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


BAD_INDICES = {"format": "csr", "shape": (2, 2), "data": [1.0], "indices": [10**6], "indptr": [0, 1, 1]}
REFUSED = {
    "several datasets": (LIBRARY, None, r"several datasets.*--key.*'chain/Lx-2', 'grid-0'.*and others"),
    "zipped datasets": (zipped({"a.h5": LIBRARY}), None, r"member 'a.h5': .*several datasets"),
    "near miss": (LIBRARY, "grid8", "but is 'grid8'; it has 'grid-8'"),
    "group": (LIBRARY, "chain", "must name a dataset"),
    "bad dataset": (hdf5({"a": "1 [Z0] +\n1 [Q1]"}), None, "dataset 'a', line 2"),
    "link": (hdf5({"a": h5py.ExternalLink("other.h5", "/a")}), "a", "not followed"),
    "external data": (
        hdf5({"a": {"shape": (2, 2), "dtype": "f8", "external": "other.bin"}}),
        None,
        "other files",
    ),
    "huge dataset": (hdf5({"a": {"shape": (2**20, 2**20), "dtype": "f8"}}), None, "limit of 13"),
    "huge text": (hdf5({"a": {"shape": (), "dtype": "S999999999"}}), None, "limit of 256 MiB"),
    "cut hdf5": (LIBRARY[:900], None, "damaged or truncated"),
    "several members": (zipped({"a": TEXT, "b": TEXT}), None, "several members"),
    "empty zip": (zipped({}), None, "holds no member"),
    "nested": (zipped({"a.zip": zipped({"a": TEXT})}), None, "unpack it first"),
    "bzip2": (zipped({"a": TEXT}, zipfile.ZIP_BZIP2), None, "unpack it first"),
    "cut gzip": (gzip.compress(TEXT.encode())[:-5], None, "truncated"),
    "several arrays": (saved(np.savez, a=np.eye(2), b=np.eye(2)), None, "several arrays.*'a', 'b'"),
    "huge sparse": (
        saved(scipy.sparse.save_npz, scipy.sparse.coo_array((2**30, 2**30))),
        None,
        "limit of 13",
    ),
    "bad indices": (saved(np.savez, **BAD_INDICES), None, "not a SciPy sparse matrix"),
    "pickled array": (saved(np.savez, np.array([[Bomb()] * 2] * 2)), None, "never loaded"),
    "pickled data": (saved(np.savez, **BAD_INDICES | {"data": np.array([Bomb()])}), None, "never loaded"),
    "torch": (zipped({"h/data.pkl": pickle.dumps(Bomb()), "h/version": "3"}), None, "never loaded"),
    **{f"pickle {k}": (pickle.dumps({"a": Bomb()}, k), None, "never loaded.*text file") for k in range(6)},
    "marshal": (marshal.dumps(("QubitOperator", {(): 1j})), None, "never loaded.*plain_text=True"),
    "old marshal": (marshal.dumps(("FermionOperator", {(): 1j}), 2), None, "plain_text=True"),
    "several sheets": (workbook(a=ROWS, b=ROWS), None, "several sheets.*'a', 'b'"),
    "formula": (FORMULA, None, "sheet 'a', line 2: the formula in A2 has no saved value"),
    "bad cell": (workbook(a=[*ROWS, ["#N/A", "Z1"]]), None, "sheet 'a', line 6: the coefficient '#N/A'"),
    "bad xml": (edited(workbook(a=ROWS), SHEET, b"</row>", b""), None, "damaged"),
    "ragged": ("1 0\n0 1 2\n", None, "line 2: the row has 3 cells"),
    "not square": ("1 0 0\n0 1 2\n", None, r"line 1: .*shape \(2, 3\)"),
    "not hermitian": ("1 2\n3 1\n", None, "Hermitian"),
    "thousands": ("1,234 0\n0 1\n", None, "decimals or thousands"),
    "market comma": (MARKET + "1 1 1,5\n2 2 1\n", None, "line 3: .*decimal points"),
    "market twice": (MARKET + "2 1 1\n1 2 1\n", None, "line 4: .*given twice"),
    "market outside": (MARKET + "2 1 1\n3 1 1\n", None, "line 4: .*outside"),
    "market cut": (MARKET + "2 1 1\n", None, "line 3: .*truncated"),
    "market pattern": (MARKET.replace("real", "pattern"), None, "line 1: the banner"),
    "market huge": (MARKET.replace("2 2", "16384 16384"), None, "line 2: .*limit of 13"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(name, load):
    content, key, message = REFUSED[name]
    with pytest.raises(ValueError, match=rf"h\.txt.*{message}"):
        load(content, key=key)


@pytest.mark.parametrize(
    ("module", "limit", "name"),
    [
        (opening, "MAX_MEMBER_BYTES", "zipped library"),
        (opening, "MAX_MEMBER_BYTES", "sparse"),
        (opening, "MAX_ARCHIVE_MEMBERS", "member"),
        (tokens, "MAX_TEXT_BYTES", "member"),
        (tokens, "MAX_TEXT_BYTES", "gzip"),
        (tokens, "MAX_TEXT_BYTES", "one dataset"),
        (opening, "MAX_WORKBOOK_BYTES", "workbook"),
        (workbooks, "MAX_CELLS", "workbook"),
    ],
)
def test_limits(module, limit, name, load, monkeypatch):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(ValueError, match="over the limit"):
        load(READ[name][0], key=READ[name][1])


@pytest.mark.parametrize(("library", "name"), [("h5py", "one dataset"), ("openpyxl", "workbook")])
def test_a_missing_library_gets_its_install_command(library, name, load, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=f"pip install {library}"):
        load(READ[name][0])


@pytest.mark.parametrize("name", ["member", "gzip", "savez", "sparse", "workbook"])
def test_a_damaged_archive_is_right_or_refused(name, load):
    (content, key), rng, refused = READ[name], np.random.default_rng(0), 0
    for place in rng.integers(len(content), size=60):
        try:
            with warnings.catch_warnings(action="ignore"):
                found = load(content[:place] + bytes([rng.integers(256)]) + content[place + 1 :], key=key)
        except ValueError as error:
            refused += "h.txt" in str(error)
        else:
            assert np.allclose(ref.dense(found, range(2)), dense(H))
    assert refused > 10


def with_formula(stored, calculation, sheet_calculation=""):
    """Z0 plus a formula times X0 Y1, with the cell's type and value and the workbook's marks as given."""
    with zipfile.ZipFile(io.BytesIO(FORMULA)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    kind, value = stored
    for member, old, new in [
        (SHEET, '<c r="A2".*?</c>', f'<c r="A2" t="{kind}"><f>-1/2</f><v>{value}</v></c>'),
        (SHEET, "</sheetData>", f"</sheetData>{sheet_calculation}"),
        ("xl/workbook.xml", "<calcPr[^>]*>", calculation),
    ]:
        members[member], count = re.subn(old, new, members[member])
        assert count == 1
    return zipped(members)


@pytest.mark.parametrize("stored", [("n", "0"), ("n", "0.0"), ("str", ""), ("str", "0"), ("n", "")])
@pytest.mark.parametrize(
    "marks",
    [
        ['<calcPr calcId="124519" fullCalcOnLoad="1"/>'],
        ["<calcPr fullCalcOnLoad='true'/>"],
        ['<calcPr calcId="124519" calcMode="manual" calcOnSave="0"/>'],
        ['<calcPr calcCompleted="0"/>'],
        ["", '<sheetCalcPr fullCalcOnLoad="true"/>'],
    ],
)
def test_formulas_that_were_never_computed(stored, marks, load):
    with pytest.raises(ValueError, match=r"sheet 'a', line 2: the formula in A2 .*recalculate"):
        load(with_formula(stored, *marks))


@pytest.mark.parametrize("value", [0, -0.5])
@pytest.mark.parametrize("mark", ["", '<calcPr calcId="191029"/>', '<calcPr fullCalcOnLoad="0"/>'])
def test_computed_formulas(value, mark, load):
    found = load(with_formula(("n", value), mark))
    assert np.allclose(ref.dense(found, range(2)), dense({"ZI": 1, "XY": value}))


def test_a_typed_zero_is_no_placeholder(load):
    found = load(workbook(a=[[1, "Z0"], [0, "X0 Y1"]]))
    assert np.allclose(ref.dense(found, range(2)), dense({"ZI": 1}))
