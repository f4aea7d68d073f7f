"""Excel workbooks. A sheet is read as its export to text would be, so a row is a line."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import IO, Any

from pl_fluct._checks import show
from pl_fluct._limits import MAX_CELLS
from pl_fluct.files import keys
from pl_fluct.files.containers import libraries
from pl_fluct.files.formats import detection
from pl_fluct.files.terms import ReadError, within
from pl_fluct.files.tokens import decode

_AWAITS_CALCULATION = re.compile(
    rb"""<(?:\w++:)?(?:calcPr|sheetCalcPr)\b[^<>]*?"""
    rb"""\s(?:fullCalcOnLoad\s*+=\s*+["'](?:1|true)|(?:calcOnSave|calcCompleted)\s*+=\s*+["'](?:0|false))"""
)
"""`<calcPr fullCalcOnLoad="1"/>` or `<x:calcPr calcOnSave="false"/>`."""


def _awaits_calculation(stream: IO[bytes]) -> bool:
    """Whether the writer says that it did not work out the formulas.

    The XML is searched, since openpyxl reports `fullCalcOnLoad` as set wherever the file does not mention it.
    """
    with zipfile.ZipFile(stream) as archive:
        parts = [name for name in archive.namelist() if name.startswith(("xl/workbook", "xl/worksheets/"))]
        return any(_AWAITS_CALCULATION.search(archive.read(name)) for name in parts)


def _check_computed(cell: Any, awaits_calculation: bool, line: int) -> None:
    """Refuse a formula's cell that holds nothing, or the placeholder of a program that does not calculate."""
    if cell.value is None and (awaits_calculation or cell.data_type != "str"):
        fault = "has no saved value"
    elif awaits_calculation and cell.value in (0, "0", ""):
        fault = f"was never computed, so its saved {cell.value!r} is a placeholder"
    else:
        return
    raise ReadError(
        f"the formula in {cell.coordinate} {fault}. Formulas are never worked out here; write numbers "
        "instead, or open the workbook in a spreadsheet, recalculate all of it (Ctrl+Alt+F9 in Excel, "
        "Ctrl+Shift+F9 in LibreOffice) and save it",
        line,
    )


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs write a wrong size, beyond which openpyxl would stop in silence.
    sheet.reset_dimensions()
    cells = 0
    for row in sheet.iter_rows():
        cells += max(len(row), 1)
        if cells > MAX_CELLS:
            raise ReadError(f"the sheet is over the limit of {MAX_CELLS:,} cells")
        yield row


def _as_text(values: Any, formulas: Any, awaits_calculation: bool) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for line, (row, written) in enumerate(zip(_rows(values), _rows(formulas), strict=True), 1):
        for cell, formula in zip(row, written, strict=True):
            if formula.data_type == "f":
                _check_computed(cell, awaits_calculation, line)
        cells = ["" if cell.value is None else " ".join(str(cell.value).split()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > 1:
            writer.writerow(cells)
        else:
            text.write("".join(cells) + "\n")
    return text.getvalue()


def _sheet(stream: IO[bytes], key: str | None) -> tuple[str, str]:
    """The name and the text of the sheet that `key` names, or of the only one that is not empty."""
    openpyxl = libraries.library("openpyxl", "a workbook")
    awaits_calculation = _awaits_calculation(stream)

    def opened(data_only: bool) -> Any:
        return closing(openpyxl.load_workbook(stream, read_only=True, data_only=data_only, keep_links=False))

    with warnings.catch_warnings(action="ignore"), opened(True) as values, opened(False) as formulas:
        filled = [
            sheet.title
            for sheet in formulas.worksheets
            if any(cell.value is not None for row in _rows(sheet) for cell in row)
        ]
        name = keys.pick(filled, key, "sheet")
        with within(f"sheet {show(name)}"):
            return name, _as_text(values[name], formulas[name], awaits_calculation)


def read(stream: IO[bytes], key: str | None) -> detection.Content:
    """The operator on one sheet."""
    try:
        name, text = _sheet(stream, key)
    except (ReadError, MemoryError):
        raise
    except Exception as error:  # For a damaged part, openpyxl raises whatever its parsers happen to.
        raise ReadError(f"the workbook is damaged ({show(error)})") from None
    with within(f"sheet {show(name)}"):
        return detection.read(decode(text.encode(errors="replace")), None)
