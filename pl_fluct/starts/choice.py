"""`choose_start` and `thermal_plan`: from H1 and β alone."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import torch

from pl_fluct import _checks, _files, _progress, _wires
from pl_fluct._limits import MAX_DENSE_SITES, MAX_LAYERS, MAX_TRAINED_OPERATOR_BOND
from pl_fluct._linalg import frozen
from pl_fluct.backends import PLAN_OPTIONS, checked_seed
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import operators
from pl_fluct.planning import planner
from pl_fluct.planning.choices import checked_options
from pl_fluct.planning.plan import Plan
from pl_fluct.preparations import purification
from pl_fluct.problem import ThermalProblem
from pl_fluct.starts import covering_fields, dense_start
from pl_fluct.starts.judging import Entry, judge
from pl_fluct.starts.result import INFINITE, OWN_FIELDS, TRAINED, Candidate, Start
from pl_fluct.training import strategies
from pl_fluct.training.ansatze.narrow import StartWall, chain_order
from pl_fluct.training.interruptions import Checkpoint, sigterm_as_ctrl_c
from pl_fluct.training.renyi_strategy import RenyiDescent


def _with_initial(problem: ThermalProblem, h0: Hamiltonian) -> ThermalProblem:
    return ThermalProblem(h0, problem.target, problem.beta, problem.wires)


def _suits_networks(problem: ThermalProblem) -> bool:
    if purification.obstacle(problem) or problem.target.is_matrix:
        return False
    return operators.from_terms(problem.target.terms, chain_order(problem)).bond <= MAX_TRAINED_OPERATOR_BOND


def _checked_options(problem: ThermalProblem, epsilon: float, given: dict[str, Any]) -> dict[str, Any]:
    own = "copy_wires", "layers", "steps", "seed", "wires", "resume", "checkpoint", "progress"
    _checks.known_names("an option of `thermal_plan` or `choose_start`", given, (*PLAN_OPTIONS, *own))
    options = {name: value for name, value in given.items() if value is not None}
    if not isinstance(options.get("cutoff", ""), str):
        raise ValueError(
            f"`cutoff` must be a method, since a number holds for one H0 only, but is {options['cutoff']}."
        )
    planner.check_before_training(problem, epsilon, **options)
    if (copies := options.get("copy_wires")) is not None:
        options["copy_wires"] = _wires.as_wires("copy_wires", copies, count=problem.sites).tolist()
        _wires.joined(wires=problem.wires, copy_wires=options["copy_wires"])
    return options


def _wall(problem: ThermalProblem, layers: int | None, seed: int | None, resume: Start | None) -> StartWall:
    if resume is not None and resume.weights is not None:
        if layers not in (None, resume.layers):
            raise ValueError(f"`layers` must be {resume.layers}, as in `resume`, but is {layers}.")
        layers = resume.layers
    wall = StartWall(problem, layers, np.random.default_rng(seed))
    if resume is not None and resume.weights is not None:
        if resume.weights.shape != tuple(wall.weights.shape):
            raise ValueError(
                "`resume` must be a start for a Hamiltonian with the same couplings, with "
                f"{len(wall.weights)} "
                f"weights, but has {resume.weights.size}."
            )
        wall.weights.data = torch.tensor(resume.weights)
    return wall


def _trained(problem: ThermalProblem, wall: StartWall, point: np.ndarray) -> Entry:
    wall.weights.data = torch.tensor(point)
    return Entry(TRAINED, _with_initial(problem, wall.initial()), wall.snapshot())


class _Training(NamedTuple):
    layers: int | None = None
    weights: Any = None
    steps: int = 0
    interrupted: bool = False


def _train(
    descent: Any,
    wall: StartWall,
    steps: int | None,
    file: Checkpoint,
    as_start: Callable[[_Training], Start],
    *,
    fresh: bool,
) -> _Training:
    """Run the descent, saving as it goes."""

    def so_far(interrupted: bool = True) -> _Training:
        return _Training(wall.layers, frozen(tracker.point.copy()), len(tracker.history), interrupted)

    steps = steps or descent.default_steps
    with sigterm_as_ctrl_c(), _progress.bar("training", steps, at_once=True) as bar:
        tracker = strategies.Tracker(wall, steps, bar, lambda: file.after_step(lambda: as_start(so_far())))
        done = so_far(strategies.descend(partial(descent.run, tracker, fresh=fresh), threads=1))
        file.save(as_start(so_far()))
    return done


def choose_start(
    h1: Any,
    beta: float,
    epsilon: float = 0.005,
    *,
    layers: int | None = None,
    steps: int | None = None,
    seed: int | None = 0,
    wires: Any = None,
    resume: Start | None = None,
    checkpoint: _files.PathLike | None = None,
    progress: bool = True,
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
            to 14 sites, and about three at 100.
        seed: Seeds the starting parameters.
        wires: As for `ThermalProblem`.
        resume: An earlier start to train further. It may be for another β.
        checkpoint: A file that gets the best start so far at least every 15 s, and the final one.
        progress: Whether to show bars on stderr.
        **plan_options: `series`, `block`, `cutoff`, `evolution`, `amplification`, `analysis`,
            `registers` and `copy_wires`, for the plans.

    >>> start = plf.choose_start(plf.models.ising(3, zz=0.3), beta=1.0, progress=False)
    >>> start.chosen, [candidate.name for candidate in start.candidates]
    ('trained', ['trained', "H1's fields", 'infinite temperature'])
    """
    began, problem = time.monotonic(), ThermalProblem(None, h1, beta, wires)
    options = _checked_options(problem, epsilon, plan_options)
    epsilon, seed = _checks.fraction("epsilon", epsilon), checked_seed(seed)
    layers = None if layers is None else _checks.integer("layers", layers, minimum=1, maximum=MAX_LAYERS)
    steps = None if steps is None else _checks.integer("steps", steps, minimum=1)
    file = Checkpoint(checkpoint, problem.wires)
    if resume is not None:
        _checks.instance("resume", resume, Start)
        if resume.problem.wires != problem.wires:
            raise ValueError(
                f"`resume` must be a start on the wires {problem.wires.tolist()}, but is on "
                f"{resume.problem.wires.tolist()}."
            )
    identity, hot = Circuit(problem.sites), Hamiltonian.from_terms(problem.sites, {})
    rivals = [Entry(OWN_FIELDS, problem, identity), Entry(INFINITE, _with_initial(problem, hot), identity)]
    earlier_steps, earlier_seconds = (resume.steps, resume.seconds) if resume else (0, 0.0)

    def result(
        entry: Entry, training: _Training, candidates: Sequence[Candidate] = (), plan: Plan | None = None
    ) -> Start:
        seconds = time.monotonic() - began + earlier_seconds
        done = training._replace(steps=earlier_steps + training.steps)
        judged = entry.problem, epsilon, entry.name, tuple(candidates), options
        return Start(
            *judged, done.layers, done.weights, done.steps, seconds, done.interrupted, entry.circuit, plan
        )

    entries, training = [], _Training()
    with _progress.shown(progress), qml.QueuingManager.stop_recording():
        is_dense = problem.sites <= dense_start.MAX_START_SITES
        if not problem.beta * problem.target.norm_bound:
            pass  # Infinite temperature is the answer already.
        elif is_dense or _suits_networks(problem):
            form = {name: options[name] for name in ("evolution", "registers") if name in options}
            if is_dense and layers is None and not checked_options(**form).gates:
                layers = resume.layers if resume and resume.layers else min(dense_start.LAYERS, problem.sites)
            wall, earlier = _wall(problem, layers, seed, resume), resume.weights if resume else None
            descent = (dense_start.DenseStart if is_dense else RenyiDescent)(problem, epsilon, wall)
            training = _train(
                descent,
                wall,
                steps,
                file,
                lambda now: result(_trained(problem, wall, now.weights), now),
                fresh=earlier is None,
            )
            entries = [
                _trained(problem, wall, point) for point in (earlier, training.weights) if point is not None
            ]
        elif problem.sites <= MAX_DENSE_SITES:
            entries = [
                Entry(
                    TRAINED,
                    _with_initial(problem, covering_fields.covering_fields(problem, epsilon)),
                    identity,
                )
            ]
        winner, plan, candidates = judge([*entries, *rivals], epsilon, options)
    if not entries and plan.queries:
        candidates.append(
            Candidate(TRAINED, None, None, "H1 is too entangled to train a start for, at this size")
        )
    start = result(winner, training, candidates, plan)
    file.save(start)
    return start


def thermal_plan(h1: Any, beta: float, epsilon: float = 0.005, **options: Any) -> Plan:
    """A certified circuit for e^{−βH1}/Z, from H1 and β alone: `choose_start`, and then its plan.

    It takes the options of `choose_start`, which include those of `plan`.

    >>> h1 = plf.models.ising(3, zz=0.3)
    >>> plan = plf.thermal_plan(h1, beta=1.0, progress=False)
    >>> plan.queries < 20 and plf.run(plan).trace_distance <= 0.005
    True
    """
    return choose_start(h1, beta, epsilon, **options).plan
