"""The checks on taking up an earlier training run."""

from __future__ import annotations

from typing import Any

from pl_fluct import _checks
from pl_fluct.training.ansatze.base import check_wires


def check_resume(resume: Any, kind: type, noun: str, wires: Any) -> None:
    """Refuse an earlier run of another kind, or on other wires. `noun` names the kind in the message."""
    _checks.instance("resume", resume, kind)
    check_wires(f"`resume` must be {noun}", resume.problem.wires, wires)


def resumed(name: str, given: Any, earlier: Any) -> Any:
    """The earlier run's value of an argument, which may be given again but not changed."""
    if given is not None and given != earlier:
        raise ValueError(f"`{name}` must be {earlier!r}, as in `resume`, but is {given!r}.")
    return earlier
