"""Wire labels: checking the user's and inventing ours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable
from typing import Any

from pennylane.wires import Wires

from pl_fluct._checks import show


def as_wires(name: str, value: Any, *, count: int | None = None) -> Wires:
    """Distinct labels, `count` of them if given. A lone label stands for a list of one."""
    lone = isinstance(value, str) or not isinstance(value, Iterable)
    labels = [value] if lone else list(value.tolist() if hasattr(value, "tolist") else value)
    if value is None or not all(isinstance(label, Hashable) for label in labels):
        raise TypeError(f"`{name}` must be a list of wire labels, but is {show(value)}.")
    repeated = [label for label, times in Counter(labels).items() if times > 1]
    if repeated:
        raise ValueError(f"`{name}` must not repeat a wire, but repeats {show(repeated)}.")
    if count is not None and len(labels) != count:
        raise ValueError(f"`{name}` must have {count} wire(s), but has {len(labels)}: {show(labels)}.")
    return Wires(labels)


def joined(**registers: Iterable[Hashable]) -> Wires:
    """The registers end to end, refusing a wire that two of them share."""
    owner: dict[Hashable, str] = {}
    for name, register in registers.items():
        for label in register:
            if label in owner:
                raise ValueError(
                    f"`{name}` and `{owner[label]}` must not share a wire, but they clash on {label!r}."
                )
            owner[label] = name
    return Wires(list(owner))


def check_within(name: str, used: Iterable[Hashable], allowed: Collection[Hashable]) -> None:
    """Refuse an argument that acts outside the allowed wires."""
    foreign = [label for label in used if label not in allowed]
    if foreign:
        raise ValueError(
            f"`{name}` must act only on the wires {show(list(allowed))}, "
            f"but acts on the foreign wires {show(foreign)}."
        )


def fresh(stems: Iterable[str], taken: Iterable[Hashable]) -> Wires:
    """New labels: the next integers if all those taken are integers, else the stems, primed until free."""
    used: set[Any] = set(taken)
    if all(hasattr(label, "__index__") for label in used):
        return Wires([index for index, _ in enumerate(stems, int(max(used)) + 1)])
    labels = []
    for label in stems:
        while label in used:
            label += "'"
        used.add(label)
        labels.append(label)
    return Wires(labels)


def copies(system: Wires) -> Wires:
    """The default labels of the copy register."""
    return fresh((f"{label}'" for label in system), system)


def natural_order(*registers: Iterable[Hashable]) -> Wires:
    """All the labels: ascending if all are integers, otherwise by first appearance."""
    labels: list[Any] = list(dict.fromkeys(label for register in registers for label in register))
    return Wires(sorted(labels) if all(hasattr(label, "__index__") for label in labels) else labels)
