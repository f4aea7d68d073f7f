"""Torch tensors that an optimiser has updated in place since an operator was built from them.

A parameter, or a view of one such as `c[0]`, shows the new value. A tensor computed from it, such as `-c[0]`,
keeps the old one, and the formula cannot be run again. Torch itself is not imported here.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from pl_fluct import _checks
from pl_fluct._linalg import fingerprint

_FIRST_SEEN = "pl_fluct: the digests of the parameters when this tensor was first read"


def is_torch(value: Any) -> bool:
    """Whether it is a torch tensor."""
    return hasattr(type(value), "grad_fn")


def usable(value: Any) -> Any:
    """The value itself, or the same entries of the same tensor as a view that torch will differentiate.

    PennyLane takes a vector apart by iterating over it. Torch refuses those views once the vector changes.
    """
    if not is_torch(value) or value._base is None:
        return value
    try:
        _ = value.grad_fn
    except RuntimeError:
        if value.dtype != value._base.dtype or value.is_conj():
            raise
        return value._base.as_strided(value.shape, value.stride(), value.storage_offset())
    return value


def _parameters(node: Any) -> Iterator[Any]:
    """The trainable tensors at the far ends of a node of torch's graph."""
    seen, waiting = {node}, [node]
    while waiting:
        node = waiting.pop()
        if hasattr(node, "variable"):
            yield node.variable
        earlier = {source for source, _ in node.next_functions if source is not None} - seen
        seen |= earlier
        waiting += earlier


def _is_any_outdated(tensors: Iterable[Any]) -> bool:
    """Each computed tensor notes what its parameters hold when it is first read, and compares later."""
    nodes = set()
    is_outdated = False
    for tensor in tensors:
        owner = tensor if tensor._base is None else tensor._base
        # `parameter.data = …` moves a parameter to new memory, and leaves its views behind.
        if owner is not tensor and owner.untyped_storage().data_ptr() != tensor.untyped_storage().data_ptr():
            is_outdated = True
        if (node := usable(owner).grad_fn) is not None:
            nodes.add(node)
    digests: dict[int, str] = {}
    for node in nodes:
        present = {}
        for parameter in _parameters(node):
            if id(parameter) not in digests:
                digests[id(parameter)] = fingerprint(_checks.to_numpy(parameter.detach().cdouble()))
            present[id(parameter)] = digests[id(parameter)]
        if node.metadata.setdefault(_FIRST_SEEN, present) != present:
            is_outdated = True
    return is_outdated


def warn_if_outdated(name: str, values: Iterable[Any]) -> None:
    """Warn of any tensor among the values that has not followed its parameters since it was first read."""
    if _is_any_outdated(filter(is_torch, values)):
        _checks.warn(
            f"`{name}` holds a value that was computed from a torch parameter before that parameter was "
            "updated, so it is out of date. PennyLane computes such values in `a - c * b`, and in sums and "
            f"multiples of a qml.Hamiltonian. Build `{name}` again after each update."
        )
