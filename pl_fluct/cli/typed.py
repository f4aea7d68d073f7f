"""Option values as people type them: in any letter case, and with numbers in any spelling."""

from __future__ import annotations

import argparse
import math
import os
import re
from contextlib import suppress
from decimal import Decimal

from pl_fluct.planning import tables

AXES = ("x", "y", "z")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")


def whole(text: str) -> int:
    """A whole number, also as 1e4 or 200.0."""
    with suppress(ValueError):
        return int(text)
    if _THOUSANDS.fullmatch(text):
        raise argparse.ArgumentTypeError(f"the point in {text!r} could mark thousands; leave it out")
    with suppress(ValueError, ArithmeticError):
        if math.isfinite(float(text)) and (number := Decimal(text)) == number.to_integral_value():
            return int(number)
    raise argparse.ArgumentTypeError(f"must be a whole number, such as 10000 or 1e4, but is {text!r}")


def electrons(text: str) -> int | str:
    """A whole number, or `file`."""
    if text.lower() == "file":
        return "file"
    try:
        return whole(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"must be a whole number or file, but is {text!r}") from None


def spin(text: str) -> float:
    """A number, also as 1/2."""
    numerator, is_fraction, denominator = text.partition("/")
    with suppress(ValueError, ZeroDivisionError):
        return float(numerator) / (float(denominator) if is_fraction else 1)
    raise argparse.ArgumentTypeError(f"must be a number, such as 0, 0.5 or 1/2, but is {text!r}")


def parameter(text: str) -> tuple[str, float]:
    """NAME=NUMBER."""
    name, _, value = text.partition("=")
    try:
        number = float(value)
        name = name.strip().lower().replace("-", "_")
        return name, int(number) if name == "max_occupation" and number.is_integer() else number
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be NAME=NUMBER, but is {text!r}") from None


def cutoff(text: str) -> str | float:
    """A number, or a bound's name."""
    try:
        return float(text)
    except ValueError:
        return text.lower()


def start(text: str) -> str:
    """`auto`, `0` or a path. A file whose name is another spelling of those two is still read."""
    if not os.path.exists(text):
        if text.lower() == "auto":
            return "auto"
        with suppress(ValueError):
            return "0" if float(text) == 0 else text
    return text


def axis(text: str) -> str:
    """One of `AXES`, or a path. A file that is named as an axis is given as ./x."""
    return text.lower() if text.lower() in AXES else text


def unitary(text: str) -> str:
    """A unitary's name or a path, and the path if it could be either."""
    return text.lower() if text.lower() in tables.UNITARIES and not os.path.exists(text) else text
