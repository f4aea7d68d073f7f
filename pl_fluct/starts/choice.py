"""`choose_start`: the H0 and 𝒰 of the filter, from H1 and β alone.

A start is trained in the first of the `ways` that suits the problem, and `judging` sets its plan against
those of two fixed starts. Training only proposes: the certificate is the plan's.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pennylane as qml
import torch

from pl_fluct import _checks, _files, _progress, _workers
from pl_fluct._interruptions import Checkpoint
from pl_fluct._limits import MAX_LAYERS
from pl_fluct._linalg import frozen
from pl_fluct.backends.backend import PLAN_OPTIONS
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.hamiltonians.sectors.sector import Sector
from pl_fluct.planning import planner
from pl_fluct.planning.analyses.base import Analysis
from pl_fluct.planning.choices import checked_options
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem, with_initial
from pl_fluct.starts.judging import Contender, judge
from pl_fluct.starts.result import INFINITE, OWN_FIELDS, TRAINED, Candidate, Start
from pl_fluct.starts.ways import WAYS, Way, ways_to_resume
from pl_fluct.training.ansatze.base import Ansatz
from pl_fluct.training.loop.resuming import check_resume, resumed
from pl_fluct.training.loop.trainer import Trainer


def _checked_options(
    problem: ThermalProblem, epsilon: float, given: dict[str, Any], seed: int
) -> tuple[dict[str, Any], type[Analysis]]:
    """The options of every rival's plan, and their analysis."""
    own = [
        "copy_wires",
        "layers",
        "steps",
        "seed",
        "wires",
        "sector",
        "resume",
        "checkpoint",
        "progress",
        "executor",
    ]
    _checks.known_names("an option of `thermal_plan` or `choose_start`", given, (*PLAN_OPTIONS, *own))
    options = {name: value for name, value in given.items() if value is not None}
    if not isinstance(options.get("cutoff", ""), str):
        raise ValueError(
            f"`cutoff` must be a method, since a number holds for one H0 only, but is {options['cutoff']}."
        )
    kind = planner.check_before_training(problem, epsilon, **options)
    if "copy_wires" in options:
        options["copy_wires"] = planner.checked_copy_wires(problem, options["copy_wires"]).tolist()
    if kind.is_seeded:
        options["seed"] = seed
    return options, kind


def _wall(
    problem: ThermalProblem, ways: Sequence[Way], layers: int | None, seed: int, earlier: np.ndarray | None
) -> tuple[Way, Ansatz]:
    """The first way's wall; or with earlier weights, the first wall that they fit."""
    sizes = []
    for way in (way for way in ways if way.trainer):
        wall = way.wall(problem, layers, seed)
        if earlier is None:
            return way, wall
        if earlier.shape == wall.weights.shape:
            wall.weights.data = torch.tensor(earlier)
            return way, wall
        sizes.append(len(wall.weights))
    raise ValueError(
        "`resume` must be a start for a Hamiltonian with the same couplings, "
        f"with {sizes[0]} weights, but has {cast(np.ndarray, earlier).size}."
    )


def _trained(trainer: Trainer, point: np.ndarray) -> Contender:
    trainer.move_to(point)
    wall = trainer.ansatz
    return Contender(TRAINED, with_initial(trainer.problem, wall.initial()), wall.snapshot())


def choose_start(
    h1: Any,
    beta: float,
    epsilon: float = 0.005,
    *,
    layers: int | None = None,
    steps: int | None = None,
    seed: int | None = 0,
    wires: Any = None,
    sector: Sector | None = None,
    resume: Start | None = None,
    checkpoint: _files.PathLike | None = None,
    progress: bool = True,
    executor: Any = None,
    **plan_options: Any,
) -> Start:
    """Train the fields of H0 together with 𝒰, and keep whichever start has the cheapest plan.

    The rivals are infinite temperature and H1's own fields, so the result is never dearer than either: in
    queries under exact evolution, and in CNOTs under gates. Ctrl-C or SIGTERM ends the training, and the best
    so far is judged.

    Args:
        h1: The Hamiltonian, as for `ThermalProblem`.
        beta: The inverse temperature.
        epsilon: The trace distance allowed.
        layers: The depth of 𝒰; by default up to 3, or 6 on a few sites under exact evolution.
        steps: The most evaluations of a loss. By default the work is bounded by the size: under a minute up
            to 16 sites, and about three on a chain of 100.
        seed: Seeds the starting parameters, and any random vectors.
        wires, sector: As for `ThermalProblem`.
        resume: An earlier start to train further. It may be for another β.
        checkpoint: A file that gets the best start so far at least every 15 s, and the final one.
        progress: Whether to show bars on stderr.
        executor: As for `plan`.
        **plan_options: `series`, `block`, `cutoff`, `evolution`, `amplification`, `analysis`,
            `registers` and `copy_wires`, for the plans.

    >>> start = plf.choose_start(plf.models.ising(3, zz=0.3), beta=1.0, progress=False)
    >>> start.chosen, [candidate.name for candidate in start.candidates]
    ('trained', ['trained', "H1's fields", 'infinite temperature'])
    """
    began = time.monotonic()
    problem = ThermalProblem(None, h1, beta, wires, sector=sector)
    epsilon, seed, executor = (
        _checks.fraction("epsilon", epsilon),
        _checks.seed(seed),
        _workers.checked_executor(executor),
    )
    layers = None if layers is None else _checks.integer("layers", layers, minimum=1, maximum=MAX_LAYERS)
    steps = None if steps is None else _checks.integer("steps", steps, minimum=1)
    file = Checkpoint(checkpoint, problem.wires)
    with _progress.shown(progress):
        options, analysis = _checked_options(problem, epsilon, plan_options, seed)
        planner.announce(analysis, problem, epsilon, trains=True)
    earlier_steps, earlier_weights = 0, None
    if resume is not None:
        check_resume(resume, Start, "a start", problem.wires)
        earlier_steps, earlier_weights = resume.steps, resume.weights
        began -= resume.seconds
    trainer: Trainer | None = None

    def result(contender: Contender, candidates: Sequence[Candidate] = (), plan: Plan | None = None) -> Start:
        """With no plan it is a checkpoint, of a run that is still going."""
        judged = contender.problem, epsilon, contender.name, tuple(candidates), options
        seconds = time.monotonic() - began
        start = Start(*judged, None, None, earlier_steps, seconds, False, contender.circuit, plan)
        if trainer is None:
            return start
        return replace(
            start,
            layers=trainer.ansatz.layers,
            weights=frozen(trainer.point.copy()),
            steps=earlier_steps + len(trainer.history),
            interrupted=trainer.interrupted or plan is None,
        )

    identity = Circuit(problem.sites)
    trained = []
    with (
        _progress.shown(progress),
        _progress.announced(),
        _workers.using(executor),
        qml.QueuingManager.stop_recording(),
    ):
        way = next(way for way in WAYS if way.suits(problem, analysis.name))
        if way.trainer:
            form = {name: options[name] for name in ("evolution", "registers") if name in options}
            if resume and earlier_weights is not None:
                layers = resumed("layers", layers, resume.layers)
            elif layers is None and way.exact_layers and not checked_options(**form).gates:
                layers = min(way.exact_layers, problem.sites)
            others = [] if earlier_weights is None else ways_to_resume(problem)
            way, wall = _wall(problem, [way, *others], layers, seed, earlier_weights)
            trainer = cast(type[Trainer], way.trainer)(problem, epsilon, wall, earlier_weights is None)
            trainer.run(steps, file, lambda: result(_trained(trainer, trainer.point)))
            trained = [
                _trained(trainer, point) for point in (earlier_weights, trainer.point) if point is not None
            ]
        elif way.fields:
            trained = [Contender(TRAINED, with_initial(problem, way.fields(problem, epsilon)), identity)]
        hot = with_initial(problem, 0)
        rivals = [Contender(OWN_FIELDS, problem, identity), Contender(INFINITE, hot, identity)]
        winner, plan, candidates = judge(trained + rivals, epsilon, options)
    if not trained and plan.queries:
        note = "H1 is too entangled to train a start for, at this size"
        if problem.target.is_matrix:
            note = "H1 is a matrix with no short Pauli sum, so it has no graph to train a start on"
        if problem.subspace is not None:
            note = (
                "the sector is too large to diagonalise or for random vectors, so no start is trained in it"
            )
        candidates.append(Candidate(TRAINED, None, None, note))
    start = result(winner, candidates, plan)
    file.save(start)
    return start
