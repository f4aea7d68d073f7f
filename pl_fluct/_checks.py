"""Argument checks. Every message names the argument, the rule and the value received."""

from __future__ import annotations

import difflib
import inspect
import math
import numbers
import reprlib
import secrets
import sys
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from pl_fluct._limits import MAX_DENSE_SITES

_repr = reprlib.Repr()
_repr.maxstring = _repr.maxother = 80
show = _repr.repr


def to_numpy(value: Any) -> np.ndarray:
    """The current value of an array of any interface, cut loose from its gradient."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().resolve_conj().numpy()
    elif hasattr(value, "toarray"):
        value = value.toarray()
    return np.asarray(value)


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep in the package it arises."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pl_fluct":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def _is_traced(value: Any) -> bool:
    """Whether it is one of autograd's boxes or JAX's tracers, which hold no value that can be kept."""
    return hasattr(value, "_trace")


def is_differentiated(value: Any) -> bool:
    """Whether a gradient is being recorded through the value.

    A plain `pennylane.numpy` tensor is trainable by default, which says nothing of the user's intent. It
    becomes a box once a gradient is really taken.
    """
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(value, torch.Tensor):
        return bool(value.requires_grad and torch.is_grad_enabled())
    return _is_traced(value)


def snapshot(name: str, value: Any) -> np.ndarray:
    """`to_numpy` of a user's argument, whose gradient is never dropped in silence."""
    if _is_traced(value):
        raise TypeError(f"`{name}` must be constant, but is being traced by autograd or JAX: {show(value)}.")
    if is_differentiated(value):
        warn(
            f"`{name}` requires a gradient, but only its present value is used, so gradients will leave out "
            "its part. If you want only the value, detach it or use torch.no_grad(). For gradients in the "
            "Hamiltonian or in β, use thermal_expval."
        )
    return to_numpy(value)


def real(name: str, value: Any, *, minimum: float | None = None) -> float:
    """A finite real number."""
    if getattr(value, "shape", None) == ():
        value = snapshot(name, value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{name}` must be a real number, but is {show(value)}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"`{name}` must be finite, but is {number}.")
    if minimum is not None and number < minimum:
        raise ValueError(f"`{name}` must be at least {minimum:g}, but is {number}.")
    return number


def integer(name: str, value: Any, *, minimum: int = 0, maximum: int | None = None) -> int:
    """A whole number within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"`{name}` must be an integer, but is {show(value)}.")
    number = int(value)
    if number < minimum:
        raise ValueError(f"`{name}` must be at least {minimum}, but is {number}.")
    if maximum is not None and number > maximum:
        raise ValueError(f"`{name}` must be at most {maximum:,}, but is {number:,}.")
    return number


def given_seed(value: Any) -> int:
    """A seed that every device takes."""
    return integer("seed", value, maximum=2**31 - 1)


def seed(value: Any) -> int:
    """A seed that can be saved. `None` gives a fresh one."""
    if value is None:
        return secrets.randbelow(2**31)
    return given_seed(value)


def fraction(name: str, value: Any, *, allow_zero: bool = False) -> float:
    """A number in (0, 1), or in [0, 1)."""
    number = real(name, value)
    if not (0 < number < 1 or (allow_zero and number == 0)):
        raise ValueError(f"`{name}` must lie in {'[' if allow_zero else '('}0, 1), but is {number}.")
    return number


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """One of the listed options."""
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, options))}, but is {show(value)}.")
    return value


def known_names(what: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that is not `what`, such as "an option of `sweep`", and suggest the nearest that is."""
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
            suggestion = f" Did you mean `{nearest[0]}`?" if nearest else ""
            raise ValueError(f"`{name}` is not {what}.{suggestion} It must be one of {', '.join(known)}.")


def instance(name: str, value: Any, kind: type) -> None:
    """An object of the given class."""
    if not isinstance(value, kind):
        raise TypeError(f"`{name}` must be a {kind.__name__}, but is {show(value)}.")


def array(name: str, value: Any, dtype: type = complex) -> np.ndarray:
    """A private copy of an array of finite numbers."""
    try:
        raw = snapshot(name, value)
    except (TypeError, ValueError):
        if _is_traced(value):
            raise
        raw = np.empty(0, dtype=object)
    if raw.dtype.kind not in ("biufc" if dtype is complex else "biuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise TypeError(f"`{name}` must be an array of {kind}, but is {show(value)}.")
    if not np.isfinite(raw).all():
        raise ValueError(f"`{name}` must be finite, but holds {raw[~np.isfinite(raw)].flat[0]}.")
    return np.array(raw, dtype=complex if raw.dtype.kind == "c" else float, order="C")


def square_matrix(name: str, value: Any) -> np.ndarray:
    """A finite square matrix, stored as real where it is real."""
    shape = getattr(value, "shape", None)
    if shape and max(shape) > 2**MAX_DENSE_SITES:
        raise ValueError(
            f"`{name}` must have at most {2**MAX_DENSE_SITES} rows ({MAX_DENSE_SITES} sites), "
            f"but has shape {tuple(shape)}."
        )
    matrix = array(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"`{name}` must be a square matrix, but has shape {matrix.shape}.")
    return np.ascontiguousarray(matrix.real) if not matrix.imag.any() else matrix


def dense_size(sites: int, purpose: str) -> None:
    """Refuse a system too large for dense matrices, before one is made."""
    if sites > MAX_DENSE_SITES:
        raise ValueError(
            f"{purpose} needs dense matrices, which are limited to {MAX_DENSE_SITES} sites, "
            f"but there are {sites} sites."
        )
