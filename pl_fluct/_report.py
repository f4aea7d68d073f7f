"""Counts of any size, and results printed as aligned lines."""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

WIDE = decimal.Context(prec=17, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
"""Arithmetic for costs that overflow a float."""


def ceil_exp(log: float) -> int:
    """⌈e^log⌉, or slightly more, at any size."""
    if log < 700:  # A float ends at e^709.
        return math.ceil(math.exp(log))
    # The leading 60 bits come from a float, raised by more than the rounding of its exponent.
    shift = int(log / math.log(2)) - 60
    return math.ceil(math.exp(log - shift * math.log(2)) * (1 + 1e-15 * log)) << shift


def wide(count: int) -> Decimal:
    """A count of any size to 17 digits, in constant time."""
    shift = max(0, count.bit_length() - 128)  # 128 bits hold well over 17 digits.
    return WIDE.multiply(count >> shift, WIDE.power(2, shift))


def times(count: int, unit: float) -> float | Decimal:
    """count·unit: a float, or a `Decimal` where a float would overflow."""
    # A float ends at 2^1024, so 900 bits leave room for a unit of up to 2^124.
    return count * unit if count.bit_length() < 900 else WIDE.multiply(wide(count), Decimal(unit))


def number(value: Any) -> str:
    """A count with separators, or six significant digits; never an overflow."""
    if value is None:
        return "n/a"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}" if abs(value) < 10**15 else f"{wide(value):.3e}"
    if isinstance(value, Decimal):
        return f"{value:.3e}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def duration(seconds: float) -> str:
    """A time that is only roughly known."""
    if seconds < 90:
        return f"{10 * max(1, round(seconds / 10))} s"
    if seconds < 5_400:
        return f"{round(seconds / 60)} minutes"
    return f"{float(f'{seconds / 3_600:.2g}'):,g} hours"


def aligned(title: str, rows: Mapping[str, Any], notes: Iterable[str] = ()) -> str:
    """A title, then one `name : value` line for each row, then the notes."""
    width = max(map(len, rows))
    lines = [f"  {name:<{width}} : {number(value)}" for name, value in rows.items()]
    return "\n".join([title, *lines, *(f"  note: {note}" for note in notes)])


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Columns under a header: the first flush left, the rest flush right."""
    cells = [list(header), *([number(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells)
    return "\n".join("  ".join(line).rstrip() for line in lines)
