"""Writing files atomically, and reading this package's versioned JSON."""

from __future__ import annotations

import base64
import codecs
import csv
import errno
import io
import json
import math
import os
import secrets
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pl_fluct import _checks, _report
from pl_fluct._limits import MAX_JSON_BYTES
from pl_fluct._version import __version__

PathLike = str | os.PathLike[str]
_T = TypeVar("_T")


class DamagedFileError(ValueError):
    """One of this package's files is truncated or inconsistent."""


def as_path(name: str, path: Any) -> Path:
    """A path, with a leading `~` expanded: a shell leaves it alone in `--output=~/points`."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`{name}` must be a path, but is {_checks.show(path)}.")
    expanded = Path(os.path.expanduser(path))
    # `Path` shortens ./~ to ~, which must not be expanded later.
    return expanded.absolute() if str(expanded).startswith("~") else expanded


def as_source(name: str, path: Any) -> Path:
    """A path to read. A file that exists only under a directory really named `~` is found there."""
    expanded = as_path(name, path)
    return Path(path).absolute() if not expanded.exists() and Path(path).exists() else expanded


def decode(raw: bytes) -> str:
    """A user's text with LF line ends, from UTF-8, UTF-16 or UTF-32.

    Bytes of another code page become U+FFFD. That is harmless in a title or a comment, and must be an error
    anywhere else, so that nothing is guessed.
    """
    start = raw[:200]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.count(0) > len(start) / 4:  # UTF-16 with no mark: every other byte of ASCII text is 0.
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    return raw.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def is_stream(path: PathLike) -> bool:
    """Whether it is a pipe or a terminal, which can be written to but not replaced."""
    target = as_path("path", path)
    return target.exists() and not target.is_file() and not target.is_dir()


@contextmanager
def _scratch_beside(path: PathLike) -> Iterator[tuple[Path, Path]]:
    """The target, and a free name in its directory. Errors name the user's path."""
    target = as_path("path", path).resolve()
    scratch = target.with_name(f".pl-fluct-{secrets.token_hex(8)}.tmp")
    try:
        yield target, scratch
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def check_writable(path: PathLike) -> None:
    """Raise now the error that `write_text` would raise after the work. No file is left or changed."""
    if not is_stream(path):
        with _scratch_beside(path) as (target, scratch):
            if target.is_dir():
                raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
            scratch.touch(exist_ok=False)


def make_directory(name: str, path: PathLike) -> Path:
    """A directory that exists and takes new files."""
    directory = as_path(name, path)
    directory.mkdir(parents=True, exist_ok=True)
    try:
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    return directory


def write_text(path: PathLike, text: str) -> None:
    """`write_bytes`, in UTF-8."""
    write_bytes(path, text.encode("utf-8"))


def write_bytes(path: PathLike, content: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one whole."""
    if is_stream(path):
        as_path("path", path).write_bytes(content)
        return
    with _scratch_beside(path) as (target, scratch):
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)


def write_csv(path: PathLike, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    rows = list(rows)
    text = io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    csv.writer(text).writerows(map(inert, line) for line in [names, *(map(row.get, names) for row in rows)])
    write_text(path, text.getvalue())


def plain(value: Any) -> Any:
    """A figure as JSON can hold it: one past the range of a float becomes text such as "3.082e+1743"."""
    if isinstance(value, int) and value.bit_length() > 1000:  # A float ends at 2^1024.
        return _report.number(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str | list | dict) else _report.number(value)


def write_document(path: PathLike, kind: str, version: int, body: Mapping[str, Any]) -> None:
    """Write one of this package's files."""
    document = {"format": f"pl-fluct {kind}", "version": version, "written_by": __version__, **body}
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def is_document(path: PathLike, kind: str) -> bool:
    """Whether it begins as one of this package's files of that kind."""
    with as_source("path", path).open("rb") as file:
        return f'"pl-fluct {kind}"'.encode() in file.read(200)


def read_document(path: PathLike, kind: str, version: int, build: Callable[[dict[str, Any]], _T]) -> _T:
    """Read one of this package's files, refusing by name one that is truncated, inconsistent or newer."""
    source = as_source("path", path)
    if (size := source.stat().st_size) > MAX_JSON_BYTES:
        raise ValueError(f"{source} must be at most {MAX_JSON_BYTES:,} bytes, but is {size:,}.")
    try:
        document = json.loads(source.read_bytes())
    except (ValueError, RecursionError) as error:
        raise DamagedFileError(f"{source} is truncated or is not JSON: {error}.") from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"pl-fluct {kind}":
        raise ValueError(f"{source} is not a pl-fluct {kind} file: its format is {_checks.show(found)}.")
    stored = document.get("version")
    if type(stored) is int and stored > version:
        raise ValueError(
            f"{source} has the newer format version {stored}, but this release reads up to version "
            f"{version}. Upgrade pl-fluct."
        )
    try:
        _checks.integer("version", stored, minimum=1)
        return build(document)
    except KeyError as error:
        raise DamagedFileError(f"{source} is inconsistent: it lacks {error}.") from None
    except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError, RecursionError) as error:
        raise DamagedFileError(f"{source} is inconsistent: {error}") from None


def pack_matrix(matrix: np.ndarray) -> dict[str, Any]:
    """A matrix as the base64 of its little-endian doubles, row by row."""
    kind = "<c16" if np.iscomplexobj(matrix) else "<f8"
    data = base64.b64encode(np.ascontiguousarray(matrix, kind).tobytes()).decode()
    return {"shape": list(matrix.shape), "complex": kind == "<c16", "base64": data}


def unpack_matrix(packed: Mapping[str, Any]) -> np.ndarray:
    """The inverse of `pack_matrix`."""
    data = base64.b64decode(packed["base64"], validate=True)
    entries = np.frombuffer(data, "<c16" if packed["complex"] else "<f8")
    return _checks.array("matrix", entries.reshape(packed["shape"]))


def pack_label(label: Hashable) -> Any:
    """A wire label as JSON; a tuple becomes a list."""
    if isinstance(label, tuple):
        return [pack_label(part) for part in label]
    if isinstance(label, np.generic):
        label = label.item()
    if not isinstance(label, int | float | str):
        raise TypeError(f"A wire label must be a number, a string or a tuple to be saved, but is {label!r}.")
    return label


def unpack_label(label: Any) -> Hashable:
    """The inverse of `pack_label`."""
    return tuple(map(unpack_label, label)) if isinstance(label, list) else label
