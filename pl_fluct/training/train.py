"""`train_unitary`: check the arguments, make the ansatz, and run the objective's trainer."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

import torch

from pl_fluct import _checks, _files, _progress
from pl_fluct._interruptions import Checkpoint
from pl_fluct._linalg import frozen
from pl_fluct.circuits import sector_gates
from pl_fluct.problem import ThermalProblem
from pl_fluct.training.ansatze.base import Ansatz, check_wires
from pl_fluct.training.ansatze.factory import make_ansatz
from pl_fluct.training.loop.resuming import check_resume, resumed
from pl_fluct.training.objectives import OBJECTIVES
from pl_fluct.training.result import TrainingResult, is_inert


def train_unitary(
    problem: ThermalProblem,
    epsilon: float,
    *,
    layers: int | None = None,
    ansatz: Any = None,
    objective: str | None = None,
    seed: int | None = 0,
    steps: int | None = None,
    weights: Any = None,
    resume: TrainingResult | None = None,
    device: Any = None,
    shots: int | None = None,
    diff_method: str | None = None,
    progress: bool = True,
    checkpoint: _files.PathLike | None = None,
) -> TrainingResult:
    """Train 𝒰 to raise the work cutoff toward that of 𝒰_opt. Ctrl-C or SIGTERM returns the best so far.

    Args:
        problem: The problem.
        epsilon: The error at which the cutoff is taken.
        layers: The depth of the ansatz; by default half the number of sites, at least 2, or up to 3 for
            a narrow wall.
        ansatz: `"brickwall"` (the default), `"narrow"` (the default for `"renyi"`), `"ramp"`, `"dense"`, a
            quantum function as for `make_ansatz`, or an `Ansatz`, which is trained in place. In a sector
            the default is `"excitations"`.
        objective: `"cutoff"` (the default up to 13 sites) or `"amplitude"`, which diagonalise; `"renyi"`
            (the default beyond), which uses tensor networks; or `"mean-work"`, which runs as a QNode.
        seed: Seeds the starting parameters and the shots.
        steps: The most evaluations of the loss and its gradient: 6,000 by default, 200 for
            `"mean-work"`, and by size for `"renyi"`. Training stops sooner once it makes no progress.
        weights: Starting parameters; a quantum function needs them.
        resume: An earlier result to train further, with its ansatz and by default its objective.
        device: For `"mean-work"`, as for `mean_work`.
        shots: For `"mean-work"`.
        diff_method: For `"mean-work"`.
        progress: Whether to show a bar on stderr.
        checkpoint: A file that gets the best result so far at least every 15 s, and the final one.

    >>> problem = plf.ThermalProblem(None, plf.models.ising(4), beta=1.0)
    >>> trained = plf.train_unitary(problem, epsilon=0.005, layers=2, seed=0)
    >>> round(trained.cutoff, 6), round(trained.gap_closed, 6)
    (-1.095735, 1.0)
    """
    _checks.instance("problem", problem, ThermalProblem)
    epsilon = _checks.fraction("epsilon", epsilon)
    file = Checkpoint(checkpoint, problem.wires)
    default = "cutoff" if problem.target.can_diagonalise or problem.subspace is not None else "renyi"
    if resume is not None:
        check_resume(resume, TrainingResult, "a result", problem.wires)
        if resume.ansatz == "custom" and not callable(ansatz):
            raise ValueError(
                f"`ansatz` must be the quantum function that `resume` was trained with, but is {ansatz!r}."
            )
        resumed("ansatz", "custom" if callable(ansatz) else ansatz, resume.ansatz)
        layers = resume.layers and resumed("layers", layers, resume.layers)
        if weights is not None:
            raise ValueError("`weights` must be left out when `resume` supplies them, but is given.")
        ansatz, weights, default = ansatz or resume.ansatz, resume.weights, resume.objective
    objective = _checks.choice("objective", objective or default, OBJECTIVES)
    steps = None if steps is None else _checks.integer("steps", steps, minimum=1)
    kind = resolve_name(OBJECTIVES[objective])
    kind.check_problem(problem, objective)
    device_options = {"device": device, "shots": shots, "diff_method": diff_method}
    for name, value in device_options.items():
        if value is not None and not kind.on_device:
            raise ValueError(f"`{name}` must be left out unless objective='mean-work', but is {value!r}.")
    options = {**device_options, "seed": seed} if kind.on_device else {}

    fresh = weights is None and not isinstance(ansatz, Ansatz)
    if not isinstance(ansatz, Ansatz):
        family = kind.default_ansatz if ansatz is None and problem.subspace is None else ansatz
        ansatz = make_ansatz(problem, family, layers=layers, weights=weights, seed=seed)
    check_wires("`ansatz` must be", ansatz.wires, problem.wires)
    if problem.subspace is not None:
        with torch.no_grad():  # This refuses gates that leave the sector.
            sector_gates.captured(ansatz.circuit, problem.wires, problem.subspace)
    trainer = kind(problem, epsilon, ansatz, fresh, **options)

    def best_so_far() -> TrainingResult:
        trainer.move_to(trainer.point)
        found = frozen(ansatz.weights.detach().numpy().copy())
        history = (*(resume.history if resume else ()), *trainer.history)
        setting = problem, epsilon, objective, ansatz.name, ansatz.layers
        return TrainingResult(*setting, found, history, trainer.interrupted, ansatz.snapshot())

    with _progress.shown(progress):
        return trainer.run(steps, file, best_so_far, idle=is_inert(problem))
