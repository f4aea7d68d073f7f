"""The libraries for containers that not everyone needs."""

from __future__ import annotations

import importlib
from types import ModuleType

from pl_fluct.files.terms import ReadError


def library(name: str, purpose: str) -> ModuleType:
    """The module, or a refusal with its install command."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ReadError(f"{purpose} needs {name}; install it with: pip install {name}") from None
