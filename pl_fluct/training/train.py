"""`train_unitary`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from pl_fluct import _checks, _files, _progress
from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct._linalg import frozen
from pl_fluct.problem import ThermalProblem
from pl_fluct.training import strategies
from pl_fluct.training.ansatze.base import Ansatz
from pl_fluct.training.ansatze.factory import make_ansatz
from pl_fluct.training.interruptions import Checkpoint, sigterm_as_ctrl_c
from pl_fluct.training.objectives.losses import MeanWork
from pl_fluct.training.objectives.renyi import check_problem
from pl_fluct.training.renyi_strategy import RenyiDescent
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
        layers: The depth of the ansatz; by default half the number of sites, at least 2, or up to 3 for
            a narrow wall.
        ansatz: `"brickwall"` (the default), `"narrow"` (the default for `"renyi"`), `"ramp"`, `"dense"`, a
            quantum function as for `make_ansatz`, or an `Ansatz`, which is trained in place.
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
    if resume is not None:
        ansatz, layers, weights = _resumed(problem, resume, ansatz, layers, weights)
    default = "cutoff" if problem.sites <= MAX_DENSE_SITES else "renyi"
    objective = _checks.choice(
        "objective", objective or (resume.objective if resume else default), OBJECTIVES
    )
    steps = None if steps is None else _checks.integer("steps", steps, minimum=1)
    if objective == "renyi":
        check_problem(problem)
    elif objective != "mean-work":
        _checks.dense_size(problem.sites, f"objective={objective!r}, unlike 'renyi' and 'mean-work',")
    fresh = weights is None and not isinstance(ansatz, Ansatz)
    if objective != "mean-work":
        for name, value in {"device": device, "shots": shots, "diff_method": diff_method}.items():
            if value is not None:
                raise ValueError(f"`{name}` must be left out unless objective='mean-work', but is {value!r}.")
    if not isinstance(ansatz, Ansatz):
        ansatz = ("narrow" if objective == "renyi" else "brickwall") if ansatz is None else ansatz
        ansatz = make_ansatz(problem, ansatz, layers=layers, weights=weights, seed=seed)
    elif ansatz.wires != problem.wires:
        raise ValueError(
            f"`ansatz` must be on the wires {problem.wires.tolist()}, but is on {ansatz.wires.tolist()}."
        )

    threads = 1 if problem.sites <= _LARGEST_SINGLE_THREADED or objective == "renyi" else None
    strategy: Callable[[strategies.Tracker], None]
    if objective == "renyi":
        descent = RenyiDescent(problem, epsilon, ansatz)
        strategy, steps = partial(descent.run, fresh=fresh), steps or descent.default_steps
    elif objective == "mean-work":
        work = MeanWork(problem, device or "lightning.qubit", shots, diff_method or "best", seed)
        strategy = partial(strategies.lower_mean_work, work=work, scale=problem.target.norm_bound)
    else:
        strategy = partial(_strategy, problem=problem, epsilon=epsilon, objective=objective)
    steps = steps or _STEPS[objective]
    with _progress.shown(progress):
        bar = _progress.bar("training", steps, at_once=True)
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
            interrupted = not is_inert(problem) and strategies.descend(partial(strategy, tracker), threads)
        result = best(interrupted)
        file.save(result)
    return result


def _strategy(tracker: strategies.Tracker, problem: ThermalProblem, epsilon: float, objective: str) -> None:
    if objective == "cutoff":
        strategies.raise_cutoff(tracker, problem, epsilon)
    else:
        strategies.raise_amplitude(tracker, problem, epsilon, work_distribution(problem).cutoff(epsilon))
