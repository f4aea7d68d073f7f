"""From a problem and options to a direct plan."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from pl_fluct import _checks, _files, _progress
from pl_fluct._interruptions import Checkpoint
from pl_fluct.compiling import compiler
from pl_fluct.compiling.compiled import CompilerOptions
from pl_fluct.planning import reusing
from pl_fluct.planning.direct import DirectPlan
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import checked_copy_wires, checked_epsilon
from pl_fluct.planning.tables import CONNECTIVITIES, REUSES
from pl_fluct.problem import ThermalProblem, with_initial


def checked_compiler_options(
    connectivity: Any = "all", max_cnots: Any = None, steps: Any = None, seed: Any = 0, reuse: Any = None
) -> CompilerOptions:
    """From a user's arguments."""
    return CompilerOptions(
        _checks.choice("connectivity", connectivity, CONNECTIVITIES),
        None if max_cnots is None else _checks.integer("max_cnots", max_cnots),
        None if steps is None else _checks.integer("steps", steps),
        None if seed is None else _checks.given_seed(seed),
        None if reuse is None else _checks.choice("reuse", reuse, REUSES),
    )


def _finished(checkpoint: _files.PathLike | None, options: CompilerOptions) -> DirectPlan | None:
    """The direct plan that a checkpoint has become, if it was made with these options."""
    if checkpoint is None or not Path(checkpoint).is_file() or not _files.is_document(checkpoint, "plan"):
        return None
    try:
        saved = _files.read_document(checkpoint, "plan", sys.maxsize, lambda record: record.get("options"))
        plan = Plan.load(checkpoint) if saved == options.record else None
    except _files.DamagedFileError:
        return None
    return plan if isinstance(plan, DirectPlan) and not plan.interrupted else None


def direct_plan(
    problem: ThermalProblem,
    epsilon: Any,
    options: CompilerOptions,
    *,
    copy_wires: Any = None,
    checkpoint: _files.PathLike | None = None,
    progress: bool = True,
) -> DirectPlan:
    """For the problem's H1 and β. One that is out of reach raises `compiler.OutOfReachError`."""
    problem.require_qubits("A plan")
    problem = with_initial(problem, problem.target)
    epsilon, copies = checked_epsilon(problem, epsilon), checked_copy_wires(problem, copy_wires)
    file = Checkpoint(checkpoint, problem.wires + copies)
    earlier = _finished(checkpoint, options)
    if earlier and (earlier.problem, earlier.epsilon, earlier.whole_copy) == (problem, epsilon, copies):
        return earlier
    try:
        with _progress.shown(progress):
            work = compiler.Compiler(
                problem.target, problem.beta, epsilon, options, checkpoint, may_hurry=True
            )
            compiled = work.run()
    except compiler.OutOfReachError as error:
        raise compiler.OutOfReachError(
            f"method='direct' cannot compile the thermal state of `h1` at beta={problem.beta:g} to "
            f"epsilon={epsilon:g}: {error}. The paper's filter, method='filter', has no such window."
        ) from None
    made = reusing.planned(problem, epsilon, options, copies, compiled)
    if not compiled.interrupted:  # Otherwise the file keeps the windows, for a later call to shorten.
        file.save(made)
    return made
