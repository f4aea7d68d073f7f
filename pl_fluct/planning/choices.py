"""From the names that a user gives to classes that suit each other and the problem."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pl_fluct import _checks
from pl_fluct.planning import forecasts
from pl_fluct.planning.analyses.base import Analysis, Knowledge
from pl_fluct.planning.analyses.moments import MomentAnalysis
from pl_fluct.planning.request import Options
from pl_fluct.planning.tables import AMPLIFICATIONS, ANALYSES, BLOCKS, EVOLUTIONS, SERIES
from pl_fluct.preparations.base import Preparation
from pl_fluct.preparations.drawn_level import DrawnLevel
from pl_fluct.problem import ThermalProblem
from pl_fluct.work import bounds

_AT_ANY_SIZE = (
    "Any problem can be planned with series='window', cutoff='best' and amplification='fixed-point'."
)


def checked_options(
    series: Any = "fitted",
    block: Any = "gqsp",
    cutoff: Any = None,
    evolution: Any = None,
    amplification: Any = None,
    registers: Any = 2,
) -> Options:
    """Options that are valid together. One register is for short circuits, which sets its defaults."""
    has_copy = _checks.integer("registers", registers, minimum=1, maximum=2) == 2
    if evolution is None:
        evolution = "exact" if has_copy else "trotter"
    if amplification is None:
        amplification = "exact" if has_copy else "none"
    method = SERIES[_checks.choice("series", series, SERIES)]
    block_kind = BLOCKS[_checks.choice("block", block, BLOCKS)]
    evolution_kind = EVOLUTIONS[_checks.choice("evolution", evolution, EVOLUTIONS)]
    _checks.choice("amplification", amplification, AMPLIFICATIONS)
    if isinstance(cutoff, str):
        _checks.choice("cutoff", cutoff, bounds.METHODS)
    elif cutoff is not None:
        cutoff = _checks.real("cutoff", cutoff)
    if not has_copy:
        needs_copy = {
            f"amplification={amplification!r}": amplification != "none",
            f"evolution={evolution!r}": evolution == "qubitization",
            f"series={series!r}": not method.evolution(EVOLUTIONS["exact"]).is_linear,
        }
        refuse_without_copy(option for option, holds in needs_copy.items() if holds)
    kinds = block_kind, method.evolution(evolution_kind), Preparation if has_copy else DrawnLevel
    return Options(series, block, cutoff, evolution, amplification, *kinds)


def refuse_without_copy(options: Iterable[str]) -> None:
    """Refuse these options, if there are any, in a plan with one register."""
    if names := " and ".join(options):
        raise ValueError(f"`registers` must be 2 for {names}, which cannot work without the copy, but is 1.")


def _needs(options: Options) -> dict[str, Knowledge]:
    """What each option must know of the work."""
    needs = {f"series={options.series!r}": SERIES[options.series].needs}
    if options.cutoff is None:
        needs["cutoff=None"] = Knowledge.STATISTICS
    if options.amplification == "exact":
        needs["amplification='exact'"] = Knowledge.STATISTICS
    return needs


def analysis_kind(
    problem: ThermalProblem,
    options: Options,
    name: str | None,
    *,
    own_start: bool = False,
    epsilon: float = forecasts.USUAL_EPSILON,
) -> type[Analysis]:
    """The analysis of this name, or else the first that knows enough and can take the problem.

    Of those by moments, it is the one that `forecasts` picks. Where bounds are enough, nothing more is worked
    out, except to check a cutoff or U0 that the user gives.
    """
    needs = _needs(options)
    needed = max(needs.values())
    if name is not None:
        kinds = [ANALYSES[_checks.choice("analysis", name, ANALYSES)]]
        if lacking := [option for option, need in needs.items() if need > kinds[0].knowledge]:
            enough = [repr(other) for other, kind in ANALYSES.items() if kind.knowledge >= needed]
            raise ValueError(
                f"`analysis` must be {' or '.join(enough)} for {' and '.join(lacking)}, but is {name!r}."
            )
    else:
        kinds = [kind for kind in ANALYSES.values() if kind.knowledge >= needed]
        if needed == Knowledge.BOUNDS and not (own_start or isinstance(options.cutoff, float)):
            kinds.sort(key=lambda kind: kind.knowledge)
    obstacles, by_moments = [], []
    for kind in kinds:
        if obstacle := kind.obstacle(problem):
            obstacles.append(f"analysis={kind.name!r} {obstacle}.")
        elif name is None and issubclass(kind, MomentAnalysis):
            by_moments.append(kind)
        else:
            return kind
    needs_networks = own_start or options.evolution == "trotter"
    chosen, doubts = forecasts.quickest(by_moments, problem, epsilon, needs_networks=needs_networks)
    if chosen:
        return chosen
    if doubts:
        obstacles += [*doubts, "Try a smaller `beta` or fewer sites; or name an `analysis` to try it anyway."]
    asking = " and ".join(option for option, need in needs.items() if need > Knowledge.BOUNDS)
    reason = [f"With {asking}, a plan needs more than bounds on the work."] if name is None else []
    raise ValueError(" ".join([*reason, *obstacles, _AT_ANY_SIZE]))
