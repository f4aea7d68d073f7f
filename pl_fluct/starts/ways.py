"""The ways to train a start. A new one is a file in `training.objectives` and a row of `WAYS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.planning.tables import ANALYSES
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.excitations import SectorWall
from pl_fluct.training.ansatze.graph import GraphWall
from pl_fluct.training.ansatze.narrow import StartWall
from pl_fluct.training.loop.trainer import Trainer
from pl_fluct.training.objectives.cluster_start import ClusterStartTrainer
from pl_fluct.training.objectives.covering_fields import covering_fields
from pl_fluct.training.objectives.dense_start import EXACT_LAYERS, MAX_START_SITES, DenseStartTrainer
from pl_fluct.training.objectives.renyi_trainer import RenyiTrainer, suits_networks
from pl_fluct.training.objectives.sector_start import DenseSectorTrainer, VectorSectorTrainer
from pl_fluct.training.objectives.vector_start import VectorStartTrainer


class Way(NamedTuple):
    """How a start is trained, for the problems that it `suits` under the analysis of this name.

    Attributes:
        trainer: Trains the fields of H0 together with 𝒰, as a `wall`.
        exact_layers: The depth of that wall under exact evolution, if not the wall's own default.
        fields: In place of a trainer: gives H0 from the problem and ε, with 𝒰 = 1.
    """

    suits: Callable[[ThermalProblem, str], bool]
    trainer: type[Trainer] | None = None
    exact_layers: int | None = None
    fields: Callable[[ThermalProblem, float], Hamiltonian] | None = None
    wall: type[StartWall | SectorWall] = StartWall


WAYS = (
    # Infinite temperature is the answer already.
    Way(lambda problem, _: not problem.beta * problem.target.norm_bound),
    Way(
        lambda problem, _: problem.subspace is not None and problem.target.can_diagonalise,
        DenseSectorTrainer,
        wall=SectorWall,
    ),
    Way(
        lambda problem, _: problem.subspace is not None and not ANALYSES["stochastic"].obstacle(problem),
        VectorSectorTrainer,
        wall=SectorWall,
    ),
    # The other ways have gates that leave a sector, and losses that know nothing of it.
    Way(lambda problem, _: problem.subspace is not None),
    Way(lambda problem, _: problem.sites <= MAX_START_SITES, DenseStartTrainer, EXACT_LAYERS),
    Way(
        lambda problem, analysis: analysis == "stochastic" and not problem.target.is_matrix,
        VectorStartTrainer,
        wall=GraphWall,
    ),
    Way(
        lambda problem, analysis: analysis == "cluster" and not problem.target.is_matrix,
        ClusterStartTrainer,
        wall=GraphWall,
    ),
    Way(lambda problem, _: suits_networks(problem), RenyiTrainer),
    Way(lambda problem, _: problem.sites <= MAX_DENSE_SITES, fields=covering_fields),
    # H1 is too large and too entangled for anything to be trained.
    Way(lambda problem, _: True),
)
"""The first that suits a problem is taken."""


def ways_to_resume(problem: ThermalProblem) -> list[Way]:
    """Those under any analysis that can take the problem, since another β may have had another."""
    names = [name for name, kind in ANALYSES.items() if kind.obstacle(problem) is None]
    return [next(way for way in WAYS if way.suits(problem, name)) for name in names]
