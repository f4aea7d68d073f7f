"""The ways to train a start. A new one is a file in `training.objectives` and a row of `WAYS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.loop.trainer import Trainer
from pl_fluct.training.objectives.covering_fields import covering_fields
from pl_fluct.training.objectives.dense_start import EXACT_LAYERS, MAX_START_SITES, DenseStartTrainer
from pl_fluct.training.objectives.renyi_trainer import RenyiTrainer, suits_networks


class Way(NamedTuple):
    """How a start is trained, for the problems that it `suits`.

    Attributes:
        trainer: Trains the fields of H0 together with 𝒰, as a `StartWall`.
        exact_layers: The depth of that wall under exact evolution, if not the wall's own default.
        fields: In place of a trainer: gives H0 from the problem and ε, with 𝒰 = 1.
    """

    suits: Callable[[ThermalProblem], bool]
    trainer: type[Trainer] | None = None
    exact_layers: int | None = None
    fields: Callable[[ThermalProblem, float], Hamiltonian] | None = None


WAYS = (
    # Infinite temperature is the answer already.
    Way(lambda problem: not problem.beta * problem.target.norm_bound),
    Way(lambda problem: problem.sites <= MAX_START_SITES, DenseStartTrainer, EXACT_LAYERS),
    Way(suits_networks, RenyiTrainer),
    Way(lambda problem: problem.sites <= MAX_DENSE_SITES, fields=covering_fields),
    # H1 is too large and too entangled for anything to be trained.
    Way(lambda problem: True),
)
"""The first that suits a problem is taken."""
