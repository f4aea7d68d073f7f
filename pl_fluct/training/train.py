"""`train_unitary`."""

from __future__ import annotations

from typing import Any

import torch
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from pl_fluct import _checks, _files
from pl_fluct._linalg import frozen
from pl_fluct.problem import ThermalProblem
from pl_fluct.training import strategies
from pl_fluct.training.ansatz import Ansatz
from pl_fluct.training.factory import make_ansatz
from pl_fluct.training.interruptions import Checkpoint, sigterm_as_ctrl_c
from pl_fluct.training.losses import MeanWork
from pl_fluct.training.result import OBJECTIVES, TrainingResult, is_inert
from pl_fluct.work.distribution import work_distribution

_STEPS = {"cutoff": 6_000, "amplitude": 6_000, "mean-work": 200}
_LARGEST_SINGLE_THREADED = 9


def _resumed(
    problem: ThermalProblem, earlier: TrainingResult, ansatz: Any, layers: int | None, weights: Any
) -> tuple[Any, int | None, Any]:
    _checks.instance("resume", earlier, TrainingResult)
    if earlier.problem.wires != problem.wires:
        raise ValueError(
            f"`resume` must be a result on the wires {problem.wires.tolist()}, "
            f"but is on {earlier.problem.wires.tolist()}."
        )
    if earlier.ansatz == "custom" and not callable(ansatz):
        raise ValueError(
            f"`ansatz` must be the quantum function that `resume` was trained with, but is {ansatz!r}."
        )
    given = {"ansatz": "custom" if callable(ansatz) else ansatz, "layers": layers if earlier.layers else None}
    for name, value in given.items():
        if value is not None and value != getattr(earlier, name):
            raise ValueError(
                f"`{name}` must be {getattr(earlier, name)!r}, as in `resume`, but is {value!r}."
            )
    if weights is not None:
        raise ValueError("`weights` must be left out when `resume` supplies them, but is given.")
    return ansatz or earlier.ansatz, earlier.layers, earlier.weights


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
        layers: The depth of the ansatz; by default half the number of sites, at least 2.
        ansatz: `"brickwall"` (the default), `"ramp"`, `"dense"`, a quantum function as for `make_ansatz`,
            or an `Ansatz`, which is trained in place.
        objective: `"cutoff"` (the default) or `"amplitude"`, which diagonalise; or `"mean-work"`, which
            runs as a QNode.
        seed: Seeds the starting parameters and the shots.
        steps: The most evaluations of the loss and its gradient: 6,000 by default, or 200 for
            `"mean-work"`. Training stops sooner once it makes no progress.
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
    if resume is not None:
        ansatz, layers, weights = _resumed(problem, resume, ansatz, layers, weights)
    objective = _checks.choice(
        "objective", objective or (resume.objective if resume else "cutoff"), OBJECTIVES
    )
    steps = _checks.integer("steps", _STEPS[objective] if steps is None else steps, minimum=1)
    if objective != "mean-work":
        _checks.dense_size(problem.sites, f"objective={objective!r}, unlike 'mean-work',")
        for name, value in {"device": device, "shots": shots, "diff_method": diff_method}.items():
            if value is not None:
                raise ValueError(f"`{name}` must be left out unless objective='mean-work', but is {value!r}.")
    if not isinstance(ansatz, Ansatz):
        ansatz = make_ansatz(
            problem, "brickwall" if ansatz is None else ansatz, layers=layers, weights=weights, seed=seed
        )
    elif ansatz.wires != problem.wires:
        raise ValueError(
            f"`ansatz` must be on the wires {problem.wires.tolist()}, but is on {ansatz.wires.tolist()}."
        )

    work = None
    if objective == "mean-work":
        work = MeanWork(problem, device or "lightning.qubit", shots, diff_method or "best", seed)
    bar = tqdm(total=steps, desc="training", leave=False, disable=not progress, mininterval=0.5)
    tracker = strategies.Tracker(ansatz, steps, bar, lambda: file.after_step(lambda: best(True)))

    def best(interrupted: bool) -> TrainingResult:
        tracker.move_to(tracker.point)
        found = frozen(ansatz.weights.detach().numpy().copy())
        history = (*(resume.history if resume else ()), *tracker.history)
        return TrainingResult(
            problem,
            epsilon,
            objective,
            ansatz.name,
            ansatz.layers,
            found,
            history,
            interrupted,
            ansatz.snapshot(),
        )

    with sigterm_as_ctrl_c():
        with bar:
            interrupted = _descend(tracker, problem, epsilon, objective, work)
        result = best(interrupted)
        file.save(result)
    return result


def _descend(
    tracker: strategies.Tracker,
    problem: ThermalProblem,
    epsilon: float,
    objective: str,
    work: MeanWork | None,
) -> bool:
    """Run the objective's strategy, and say whether it was interrupted."""
    # Small matrices gain nothing from threads, and one thread makes a seed reproduce on any machine load.
    threads = 1 if problem.sites <= _LARGEST_SINGLE_THREADED else None
    try:
        with threadpool_limits(threads), torch.enable_grad():
            if is_inert(problem):
                return False
            if work is not None:
                strategies.lower_mean_work(tracker, work, problem.target.norm_bound)
            elif objective == "cutoff":
                strategies.raise_cutoff(tracker, problem, epsilon)
            else:
                strategies.raise_amplitude(
                    tracker, problem, epsilon, work_distribution(problem).cutoff(epsilon)
                )
    except strategies.BudgetSpent:
        pass
    except KeyboardInterrupt:
        return True
    return False
