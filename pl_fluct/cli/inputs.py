"""From parsed arguments to problems, unitaries and plans."""

from __future__ import annotations

import inspect
import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import Any

from pl_fluct import _checks, _files
from pl_fluct.backends.backend import PLAN_OPTIONS
from pl_fluct.cli import ensembles
from pl_fluct.cli.arguments import BETA, EPSILON, METHOD_OPTIONS, MODELS, TRAINING_OPTIONS
from pl_fluct.cli.typed import AXES
from pl_fluct.files import FileContent, read_hamiltonian, read_with_electrons
from pl_fluct.files.containers import npy
from pl_fluct.files.terms import ReadError
from pl_fluct.hamiltonians import models
from pl_fluct.planning import planner, tables
from pl_fluct.planning.plan import Plan
from pl_fluct.problem import ThermalProblem
from pl_fluct.starts.result import Start
from pl_fluct.sweeps import reports
from pl_fluct.training.result import TrainingResult

READING_FLAGS = ("first_qubit", "integral_symmetry")
"""Those that hold for both files."""
PROBLEM_FLAGS = ("h0", "sites", "param", "beta", *READING_FLAGS, "key", "h0_key", *ensembles.FLAGS)
_UNITARY_FLAGS = ("unitary", "ramp_time", "ramp_steps")


def note(message: str) -> None:
    """Progress, for a person who is watching."""
    if sys.stderr.isatty():
        print(message, file=sys.stderr, flush=True)


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The flags among `names` that the user set."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def refuse(arguments: Namespace, names: Iterable[str], reason: str) -> None:
    """Refuse a flag that would be ignored."""
    for name in given(arguments, names):
        raise ValueError(f"--{name.replace('_', '-')} has no effect {reason}.")


def check_output(arguments: Namespace) -> None:
    """Refuse, before any work is done, an output file that cannot be written or that is an input."""
    if arguments.output is None:
        return
    _files.check_writable(arguments.output)
    target = _files.as_path("--output", arguments.output)
    inputs = ["h0", "h1", "unitary", "start"]
    if arguments.command == "export":  # `plan` may save a plan over itself.
        inputs.append("plan")
    for name, source in given(arguments, inputs).items():
        path = _files.as_source(f"--{name}", source)
        if target.exists() and path.exists() and target.samefile(path):
            raise ValueError(f"--output must not be the file given as --{name}, but both are {source}.")


def _model(arguments: Namespace, sites: int | None) -> Any:
    build = getattr(models, MODELS[arguments.model])
    accepted = inspect.signature(build).parameters
    parameters = dict(arguments.param or ())
    known = [name for name in accepted if name != "sites"]
    for name in parameters:
        _checks.choice(f"--param for {arguments.model}", name, known)
    if "sites" not in accepted:
        refuse(arguments, ["sites"], f"with --model {arguments.model}")
        return build(**parameters)
    if sites is None:
        raise ValueError(f"--sites is required with --model {arguments.model}.")
    return build(sites, **parameters)


def _read_other(arguments: Namespace, flag: str) -> Any:
    """The operator in the file of --h0 or --susceptibility, each of which has a key of its own."""
    path, key = getattr(arguments, flag), getattr(arguments, f"{flag}_key")
    try:
        return read_hamiltonian(path, key=key, **given(arguments, READING_FLAGS))
    except ValueError as error:
        raise ValueError(str(error).replace("(--key)", f"(--{flag}-key)")) from None


def _susceptibility_is_file(arguments: Namespace) -> bool:
    return getattr(arguments, "susceptibility", None) not in (None, *AXES)


def susceptibility(arguments: Namespace) -> reports.Susceptibility | None:
    """The one that --susceptibility asks for."""
    name = arguments.susceptibility
    if not _susceptibility_is_file(arguments):
        refuse(arguments, ["susceptibility_key"], "without a file as --susceptibility")
        if name is None:
            return None
        if (model := ensembles.qudit_model(arguments)) and model.flag != "sz":
            raise ValueError(
                f"--susceptibility must be a file with --model {arguments.model}, but is {name}."
            )
        return reports.Susceptibility(name, model and float(model.charges[0]))
    if not _files.as_source("--susceptibility", name).exists():
        raise ValueError(
            f"--susceptibility must be {', '.join(AXES)} or a file that exists, but is {name!r}."
        )
    return reports.Susceptibility(_read_other(arguments, "susceptibility"))


def make_problem(
    arguments: Namespace, h1: str | None, key: str | None, sites: int | None, beta: float | None
) -> ThermalProblem:
    """The problem for one operator of a file, or for one size of a model."""
    h0_is_file = arguments.h0 not in (None, reports.AUTO, "0")
    if not h0_is_file:
        refuse(arguments, ["h0_key"], "without a file as --h0")
    if h1 is None:
        reads_a_file = h0_is_file or _susceptibility_is_file(arguments)
        refuse(arguments, ["key"] if reads_a_file else ["key", *READING_FLAGS], "with --model")
        target = FileContent(_model(arguments, sites), arguments.model in ("hubbard", "h2"))
    else:
        refuse(arguments, ["sites", "param"], "with --h1")
        target = read_with_electrons(h1, key=key, **given(arguments, READING_FLAGS))
    initial = 0 if arguments.h0 == "0" else None
    if h0_is_file:
        initial = _read_other(arguments, "h0")
    return ensembles.problem(arguments, initial, target, BETA if beta is None else beta)


def problem_and_error(arguments: Namespace) -> tuple[ThermalProblem, float]:
    """The one problem that the arguments describe, and ε."""
    epsilon = _checks.fraction("epsilon", EPSILON if arguments.epsilon is None else arguments.epsilon)
    return make_problem(arguments, arguments.h1, arguments.key, arguments.sites, arguments.beta), epsilon


def start_options(arguments: Namespace) -> dict[str, Any]:
    """The options of `choose_start`. It chooses 𝒰 and the loss itself."""
    refuse(arguments, (*_UNITARY_FLAGS, "ansatz", "objective"), "with --h0 auto")
    return given(arguments, ("layers", "steps", "seed"))


def is_by_method(arguments: Namespace) -> bool:
    """Whether `--method` is other than the filter. The flags that it would ignore are refused."""
    method = arguments.method or "filter"
    if method != "direct":
        refuse(arguments, ["connectivity", "max_cnots", "reuse"], "without --method direct")
    if method == "filter":
        return False
    ignored = [*_UNITARY_FLAGS, "ansatz", "objective"]
    if method == "direct":
        ignored += [*PLAN_OPTIONS, "layers"]
    if arguments.h0 != reports.AUTO:
        ignored.append("h0")
    refuse(arguments, ignored, f"with --method {method}")
    return True


def make_start(arguments: Namespace, problem: ThermalProblem, epsilon: float, **options: Any) -> Start:
    """The start for `--h0 auto`. The candidates are shown on stderr."""
    start = reports.choose_start(problem, epsilon, **start_options(arguments), **options)
    print(start, file=sys.stderr, flush=True)
    return start


def make_unitary(arguments: Namespace, problem: ThermalProblem, epsilon: float) -> Any:
    """𝒰 by name or from a file."""
    name = arguments.unitary or ("identity" if arguments.ramp_time is None else "ramp")
    if name != "trained":
        refuse(arguments, TRAINING_OPTIONS, "without --unitary trained")
    if name != "ramp":
        refuse(arguments, ["ramp_time", "ramp_steps"], "without --unitary ramp")
    elif arguments.ramp_time is None:
        raise ValueError("--ramp-time is required with --unitary ramp.")
    if name in tables.UNITARIES:
        options = given(arguments, (*TRAINING_OPTIONS, "seed", "ramp_time", "ramp_steps"))
        return reports.named_unitary(name, problem, epsilon, **options)
    path = _files.as_source("--unitary", name)
    if not path.exists():
        raise ValueError(
            f"--unitary must be {', '.join(tables.UNITARIES)} or a file that exists, but is {name!r}."
        )
    if not name.lower().endswith(".npy"):
        return TrainingResult.load(name).unitary
    try:
        with path.open("rb") as file:
            return npy.read_matrix(file)
    except ReadError as error:
        raise ValueError(f"{name}: {error}.") from None


def make_plan(arguments: Namespace, defaults: Mapping[str, Any]) -> Plan:
    """The saved plan, or a new one."""
    if arguments.plan is not None:
        fixed = (
            *PROBLEM_FLAGS,
            "epsilon",
            *_UNITARY_FLAGS,
            *PLAN_OPTIONS,
            *METHOD_OPTIONS,
            *TRAINING_OPTIONS,
        )
        refuse(arguments, fixed, "with --plan")
        return Plan.load(arguments.plan)
    options = {**defaults, **given(arguments, PLAN_OPTIONS)}
    if is_by_method(arguments):
        refuse(arguments, ["start"], f"with --method {arguments.method}")
        options = given(arguments, (*METHOD_OPTIONS, "layers", "steps", "seed")) | (
            {} if arguments.method == "direct" else options
        )
        return reports.by_method(*problem_and_error(arguments), **options)
    if arguments.start is not None:
        refuse(arguments, (*PROBLEM_FLAGS, *_UNITARY_FLAGS, *TRAINING_OPTIONS), "with --start")
        start = Start.load(arguments.start)
        epsilon = start.epsilon if arguments.epsilon is None else arguments.epsilon
        return planner.plan(
            start.problem, epsilon, unitary=start.unitary, **{**start.plan_options, **options}
        )
    problem, epsilon = problem_and_error(arguments)
    if arguments.h0 == reports.AUTO:
        return make_start(arguments, problem, epsilon, **options).plan
    planner.check_before_training(problem, epsilon, **options)
    unitary = make_unitary(arguments, problem, epsilon)
    note("planning")
    return planner.plan(problem, epsilon, unitary=unitary, **options, **given(arguments, ["seed"]))
