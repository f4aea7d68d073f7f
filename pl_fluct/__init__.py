"""Certified thermal-state preparation from fluctuation theorems, as a PennyLane plugin.

Names load on first use, so importing the package imports neither PennyLane nor torch.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

from pl_fluct._version import __version__ as __version__

# The public names are listed once, as the imports of `__init__.pyi`.
_STUB = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes())
_HOMES = {alias.name: line.module for line in _STUB.body for alias in line.names}
_MODULES = ("models", "plots")
__all__ = sorted(_HOMES.keys() - {"__version__"})


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        value = import_module(f"{_HOMES[name]}.{name}")
    elif name in _HOMES:
        value = getattr(import_module(_HOMES[name]), name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted(_HOMES)
