"""The command line's arguments."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from pl_fluct._version import __version__
from pl_fluct.cli import typed
from pl_fluct.planning import tables

MODELS = {"tfim": "ising", "ising": "ising", "xxz": "xxz", "hubbard": "hubbard", "h2": "h2"}
TRAINING_OPTIONS = ("ansatz", "layers", "objective", "steps")
FIGURES = ("fourier", "cutoff", "distributions", "scaling", "phases")
BETA, EPSILON = 1.0, 0.005
THERMODYNAMICS_EPSILON = 1e-4
"""Smaller than elsewhere, since the heat capacity magnifies the state's error by β²."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {' '.join(message.split())}\n")


def _problem(
    parser: argparse.ArgumentParser,
    *,
    many: bool = False,
    saved: str | None = None,
    thermodynamics: bool = False,
) -> None:
    several: dict[str, Any] = {"nargs": "+"} if many else {}
    h0, beta, epsilon = (
        ("auto", "see --temperature", THERMODYNAMICS_EPSILON)
        if thermodynamics
        else ("H1's fields", f"{BETA:g}", EPSILON)
    )
    group = parser.add_argument_group("problem")
    source = group.add_mutually_exclusive_group(required=True)
    source.add_argument("--model", choices=MODELS, type=str.lower, help="a built-in H1")
    source.add_argument("--h1", metavar="FILE", help="the target Hamiltonian", **several)
    if saved:
        what = (
            "a saved plan, in place of every planning option"
            if saved == "plan"
            else "a saved result to train on"
        )
        source.add_argument(f"--{saved}", metavar="FILE", help=what)
    if saved == "plan":
        source.add_argument("--start", metavar="FILE", help="a start that `train --h0 auto` saved")
    group.add_argument(
        "--h0",
        type=typed.start,
        metavar="FILE",
        help=f"the start; 0 for infinite temperature; auto to choose and train it (default: {h0})",
    )
    group.add_argument(
        "--first-qubit",
        type=str.lower,
        choices=("left", "right"),
        help="which end of a label such as IXZ is qubit 0, in both files",
    )
    group.add_argument(
        "--integral-symmetry",
        type=str.lower,
        choices=("fourfold", "eightfold"),
        help="of FCIDUMP files: fourfold for Lz or momentum orbitals (default: told from each file)",
    )
    group.add_argument("--key", metavar="NAME", help="the dataset, sheet or entry of the H1 file", **several)
    group.add_argument("--h0-key", metavar="NAME", help="the same for the H0 file")
    group.add_argument("--sites", type=typed.whole, help="the length of the model's chain", **several)
    group.add_argument(
        "--param", type=typed.parameter, action="append", metavar="NAME=VALUE", help="such as coupling=0.3"
    )
    group.add_argument("--beta", type=float, help=f"the inverse temperature (default: {beta})", **several)
    group.add_argument(
        "--epsilon", type=float, help=f"the trace distance allowed (default: {epsilon:g})", **several
    )


def _training(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    group = parser.add_argument_group("training")
    group.add_argument(
        "--ansatz",
        type=str.lower,
        choices=("brickwall", "narrow", "ramp", "dense"),
        help="default: brickwall; narrow for renyi",
    )
    group.add_argument(
        "--layers",
        type=typed.whole,
        help="default: half the sites, at least 2; up to 3 for narrow; up to 6 with --h0 auto",
    )
    group.add_argument(
        "--objective",
        type=str.lower,
        choices=("cutoff", "amplitude", "mean-work", "renyi"),
        help="default: cutoff; renyi past 13 sites",
    )
    group.add_argument("--steps", type=typed.whole, help="the most evaluations of the loss")
    group.add_argument(
        "--seed", type=typed.whole, nargs="+" if many else None, help="for training (default: 0) and shots"
    )


def _planning(parser: argparse.ArgumentParser, *, many: bool = False, evolution: str = "exact") -> None:
    several: dict[str, Any] = {"nargs": "+"} if many else {}
    group = parser.add_argument_group("plan")
    kinds = "identity (default), trained, optimal or ramp" + (
        "" if many else "; or a saved result or .npy matrix"
    )
    group.add_argument("--unitary", type=typed.unitary, metavar="NAME", help=kinds, **several)
    group.add_argument("--ramp-time", type=float, metavar="T", help="the duration of the ramp", **several)
    if not many:
        group.add_argument(
            "--ramp-steps", type=typed.whole, metavar="N", help="make the ramp of gates, in N steps"
        )
    group.add_argument("--series", type=str.lower, choices=tables.SERIES, help="default: fitted")
    group.add_argument("--block", type=str.lower, choices=tables.BLOCKS, help="default: gqsp")
    group.add_argument(
        "--cutoff", type=typed.cutoff, help="a number, best, general, commuting, local or local-tight"
    )
    group.add_argument("--evolution", type=str.lower, choices=tables.EVOLUTIONS, help=f"default: {evolution}")
    group.add_argument(
        "--amplification", type=str.lower, choices=tables.AMPLIFICATIONS, help="default: exact"
    )
    group.add_argument(
        "--analysis", type=str.lower, choices=tables.ANALYSES, help="default: by the options and the size"
    )
    group.add_argument(
        "--registers",
        type=typed.whole,
        choices=(1, 2),
        help="1 for no copy, Trotter gates and no amplification (default: 2)",
    )
    _training(parser, many=many)


def _device(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("device")
    group.add_argument(
        "--device",
        default="auto",
        metavar="NAME_OR_PROFILE",
        help="default: fluct.qubit, or fluct.tensor past 28 wires",
    )
    group.add_argument(
        "--shots", type=typed.whole, help="shots for each measurement basis (default: the profile's, or none)"
    )


def build_parser() -> argparse.ArgumentParser:
    """The parser for all commands."""
    parser = _Parser(prog="pl-fluct", description="Certified thermal states from fluctuation theorems.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        made = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        made.add_argument("--json", action="store_true", help="print only JSON on stdout")
        return made

    prepare = command("prepare", "plan, run and verify a thermal state")
    _problem(prepare, saved="plan")
    _planning(prepare)
    _device(prepare)
    prepare.add_argument(
        "--mitigation", type=str.lower, choices=("readout", "zne", "full"), help="default: none"
    )
    prepare.add_argument(
        "--draws", type=typed.whole, help="with one register, the most levels to run (default: 256)"
    )

    train = command("train", "train the unitary that raises the work cutoff")
    train.add_argument("-o", "--output", metavar="FILE", help="save the result as JSON")
    _problem(train, saved="resume")
    _training(train)

    plan = command("plan", "certify and cost a circuit without running it")
    outcome = plan.add_mutually_exclusive_group()
    outcome.add_argument("-o", "--output", metavar="FILE", help="save the plan as JSON")
    outcome.add_argument("--compare", action="store_true", help="compare the costs of all series and starts")
    _problem(plan, saved="plan")
    _planning(plan)

    export = command("export", "write the circuit as OpenQASM 2")
    export.add_argument("-o", "--output", metavar="FILE", help="default: stdout")
    export.add_argument("--measure", action="store_true", help="end by measuring every qubit")
    export.add_argument("--sample", metavar="BITS", help="with one register, the level to start from")
    _problem(export, saved="plan")
    _planning(export, evolution="trotter")

    sweep = command("sweep", "run every combination of the listed values, and resume if killed")
    sweep.add_argument("-o", "--output", metavar="DIR", required=True, help="for the points and results.csv")
    sweep.add_argument(
        "--workers", type=typed.whole, default=1, help="worker processes (default: %(default)s)"
    )
    sweep.add_argument("--plan-only", action="store_true", help="do not run the plans")
    sweep.add_argument(
        "--observables",
        type=str.lower,
        metavar="NAME",
        nargs="+",
        help="any of energy, heat_capacity and entropy, with intervals",
    )
    _problem(sweep, many=True)
    _planning(sweep, many=True)
    _device(sweep)

    curves = command("thermodynamics", "energy, heat capacity and entropy against temperature")
    curves.add_argument(
        "-o", "--output", metavar="DIR", default="thermodynamics", help="default: %(default)s"
    )
    curves.add_argument(
        "--workers", type=typed.whole, default=1, help="worker processes (default: %(default)s)"
    )
    curves.add_argument(
        "--temperature", type=float, nargs="+", metavar="T", help="default: ten that suit the size of H1"
    )
    _problem(curves, many=True, thermodynamics=True)
    _planning(curves, many=True)
    _device(curves)

    reproduce = command("reproduce", "recompute the paper's figures, with the trained unitary added")
    reproduce.add_argument("-o", "--output", metavar="DIR", default="figures", help="default: %(default)s")
    reproduce.add_argument("--quick", action="store_true", help="coarser grids, and smaller chains")
    reproduce.add_argument(
        "--only", type=str.lower, choices=FIGURES, nargs="+", default=FIGURES, help="default: all"
    )
    return parser
