"""Telling a file's kind from its first bytes, and opening archives. Nothing is unpickled or unmarshalled."""

from __future__ import annotations

import gzip
import io
import re
import shutil
import tempfile
import zipfile
import zlib
from typing import IO

from pl_fluct._checks import show
from pl_fluct._limits import MAX_ARCHIVE_MEMBERS, MAX_MEMBER_BYTES, MAX_TEXT_BYTES, MAX_WORKBOOK_BYTES
from pl_fluct.files import keys, tokens
from pl_fluct.files.containers import hdf5, npy, workbooks
from pl_fluct.files.formats import detection
from pl_fluct.files.terms import ReadError, within

FIRST_BYTES = 100
"""Enough for every signature here."""
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
_PICKLE = "is a pickle, which is never loaded; if you trust it, print its operator to a text file yourself"
_REFUSED = {
    rb"\x80|\([dl]p[0-9]+\n|c\w[\w.]*\n\w+\np[0-9]+\n|[}\]]q\x00": _PICKLE,
    rb"[()\xa8\xa9]\x02.{1,20}Operator": (
        "is marshalled data, which is never loaded; save it as text, with OpenFermion's "
        "save_operator(operator, file_name, plain_text=True)"
    ),
    rb"\xd0\xcf\x11\xe0": "is an old or an encrypted workbook; save the sheet as CSV or .xlsx",
    rb"MATLAB [0-9]\.[0-9] MAT": "is MATLAB's; save the matrix as text, with writematrix",
}
"""The signature of each kind of file that is not read, and what to tell its owner."""
_HIDDEN = re.compile(r"(^|/)(\.|__MACOSX)")
"""What an operating system adds to an archive: `.DS_Store` or `__MACOSX/a`."""
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)


def read(
    file: IO[bytes], start: bytes, size: int, key: str | None, packed: bool = False
) -> detection.Content:
    """The content of a file with these first bytes and this size. `packed` says that it is in an archive."""
    if start.startswith((*_ZIP, _GZIP)):
        if packed:
            raise ReadError("the file is an archive or a workbook within an archive; unpack it first")
        try:
            return _from_gzip(file, key) if start.startswith(_GZIP) else _from_zip(file, key)
        except _DAMAGED as error:
            raise ReadError(f"the archive or workbook is damaged, truncated or encrypted ({error})") from None
    if start.startswith(b"\x93NUMPY"):
        keys.refuse(key)
        return npy.read_matrix(file)
    for signature, reason in _REFUSED.items():
        if re.match(signature, start[:FIRST_BYTES], re.DOTALL):
            raise ReadError(f"the file {reason}")
    if start.startswith(b"\x89HDF") or hdf5.has_user_block(file, size):
        if not packed:
            return hdf5.read(file, key)
        # HDF5 is read out of order, which a compressed stream does very slowly.
        with tempfile.TemporaryFile() as unpacked:
            shutil.copyfileobj(file, unpacked)
            return hdf5.read(unpacked, key)
    tokens.check_size(size)
    return detection.read(tokens.decode(file.read(MAX_TEXT_BYTES + 1)), key)


def _from_gzip(file: IO[bytes], key: str | None) -> detection.Content:
    """Its size is not known beforehand, so it is unpacked no further than the limit for text."""
    with gzip.open(file) as packed:
        raw = packed.read(MAX_TEXT_BYTES + 1)
    tokens.check_size(len(raw), what="the unpacked file")
    return read(io.BytesIO(raw), raw, len(raw), key, packed=True)


def _from_zip(file: IO[bytes], key: str | None) -> detection.Content:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        if len(members) > MAX_ARCHIVE_MEMBERS:
            raise ReadError(f"the archive is over the limit of {MAX_ARCHIVE_MEMBERS:,} members")
        # Python unpacks these two a little at a time, and never past the size that the archive states.
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ReadError("the archive is compressed by a method other than deflate; unpack it first")
        size = sum(member.file_size for member in members)
        names = [item.filename for item in members if not (item.is_dir() or _HIDDEN.search(item.filename))]
        if "xl/workbook.xml" in names:
            tokens.check_size(size, MAX_WORKBOOK_BYTES, "the unpacked workbook")
            return workbooks.read(file, key)
        if {"content.xml", "xl/workbook.bin", "word/document.xml"}.intersection(names):
            raise ReadError(
                "the file is an office document of a kind that is not read; save it as CSV, .xlsx or text"
            )
        if any(name.endswith("/data.pkl") for name in names):
            raise ReadError(f"the file {_PICKLE}")
        if {"format.npy", "shape.npy", "data.npy"}.issubset(names):
            keys.refuse(key)
            tokens.check_size(size, MAX_MEMBER_BYTES, "the unpacked matrix")
            return npy.read_sparse_matrix(archive, file)
        name, inner_key = _member(names, key)
        member = archive.getinfo(name)
        with within(f"member {show(name)}"), archive.open(member) as packed:
            tokens.check_size(member.file_size, MAX_MEMBER_BYTES, "the unpacked file")
            start = packed.read(FIRST_BYTES)
            packed.seek(0)
            return read(packed, start, member.file_size, inner_key, packed=True)


def _member(names: list[str], key: str | None) -> tuple[str, str | None]:
    """The member to read, and the rest of the key. `a.hdf5/b` is the dataset b of the member a.hdf5."""
    if names and all(name.endswith(".npy") for name in names):
        arrays = [name.removesuffix(".npy") for name in names]
        return keys.pick(arrays, key and key.removesuffix(".npy"), "array") + ".npy", None
    for name in names:
        if key and f"{key}/".startswith(f"{name}/"):
            return name, key[len(name) + 1 :] or None
    data = [name for name in names if not re.search(r"(^|/)(readme|licen[cs]e)[^/]*$", name, re.IGNORECASE)]
    return (data[0], key) if len(data) == 1 else (keys.pick(names, key, "member"), None)
