"""Ansätze by name."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from pl_fluct import _checks
from pl_fluct._limits import MAX_LAYERS
from pl_fluct.backends.backend import checked_seed
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import Ansatz
from pl_fluct.training.ansatze.brickwall import BrickWall
from pl_fluct.training.ansatze.custom import Custom
from pl_fluct.training.ansatze.dense import Dense
from pl_fluct.training.ansatze.excitations import ExcitationWall
from pl_fluct.training.ansatze.narrow import NarrowWall
from pl_fluct.training.ansatze.ramp import Ramp

_NAMED = {kind.name: kind for kind in (BrickWall, NarrowWall, Ramp, Dense, ExcitationWall)}


def make_ansatz(
    problem: ThermalProblem,
    ansatz: Any = None,
    *,
    layers: int | None = None,
    weights: Any = None,
    seed: int | None = 0,
) -> Ansatz:
    """A trainable 𝒰 as a `torch.nn.Module`. The named ones start near the identity, and need no spectrum.

    Args:
        problem: The problem.
        ansatz: `"brickwall"` (the default), `"narrow"`, `"ramp"`, `"dense"`, or a quantum function of
            `weights`, or of `weights` and `wires`. A problem with a sector takes `"excitations"`, which is
            then the default, or a quantum function that keeps the sector.
        layers: The depth of a brick wall or a ramp; by default half the number of sites, at least 2. A
            narrow wall takes up to 3.
        weights: The starting parameters. A quantum function needs them.
        seed: Seeds the starting parameters.

    >>> ansatz = plf.make_ansatz(plf.ThermalProblem(None, plf.models.ising(3), beta=1.0), layers=2)
    >>> ansatz().shape
    torch.Size([8, 8])
    """
    _checks.instance("problem", problem, ThermalProblem)
    problem.require_qubits("An ansatz")
    with torch.no_grad():  # A starting point is only a value.
        start = None if weights is None else _checks.array("weights", weights, float)
    rng = np.random.default_rng(checked_seed(seed))
    depth: Any = max(2, (problem.sites + 1) // 2) if layers is None else layers
    depth = _checks.integer("layers", depth, minimum=1, maximum=MAX_LAYERS)
    if callable(ansatz):
        if start is None or not start.size:
            raise ValueError(
                f"`weights` must give the starting parameters of a quantum function, but is {weights}."
            )
        return Custom(problem, ansatz, start)
    if ansatz is None:
        ansatz = BrickWall.name if problem.subspace is None else ExcitationWall.name
    kind = _NAMED[_checks.choice("ansatz", ansatz, _NAMED)]
    if problem.subspace is not None and kind is not ExcitationWall:
        raise ValueError(
            f"`ansatz` must be 'excitations' or a quantum function for a problem with a `sector`, which the "
            f"other gates leave, but is {ansatz!r}."
        )
    if kind is NarrowWall and layers is None:
        depth = None  # It takes as many layers as can be contracted.
    made = kind(problem, depth, rng)
    if start is not None:
        if start.shape != tuple(made.weights.shape):
            raise ValueError(f"`weights` must have shape {tuple(made.weights.shape)}, but has {start.shape}.")
        made.weights.data = torch.tensor(start)
    return made
