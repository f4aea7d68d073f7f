"""The command line's arguments."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from typing import Any, NoReturn

from pl_fluct._version import __version__
from pl_fluct.cli import typed
from pl_fluct.planning import tables
from pl_fluct.training.objectives import OBJECTIVES

MODELS = {
    "tfim": "ising",
    "ising": "ising",
    "xxz": "xxz",
    "hubbard": "hubbard",
    "h2": "h2",
    "spin-chain": "spin_chain",
    "bose-hubbard": "bose_hubbard",
}
TRAINING_OPTIONS = ("ansatz", "layers", "objective", "steps")
METHOD_OPTIONS = ("method", "connectivity", "max_cnots", "reuse")
FIGURES = ("fourier", "cutoff", "distributions", "scaling", "phases")
BETA, EPSILON = 1.0, 0.005
THERMODYNAMICS_EPSILON = 1e-4
"""Smaller than elsewhere, since the heat capacity magnifies the state's error by β². A direct plan keeps
`EPSILON`, since few states compile to this."""


class _CommandParser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {' '.join(message.split())}\n")


def _add_choice(group: Any, flag: str, names: Collection[str], help: str, **options: Any) -> None:
    """A flag that takes one of these names, in any letter case."""
    group.add_argument(flag, type=str.lower, choices=names, help=help, **options)


def _add_whole(group: Any, flag: str, help: str, **options: Any) -> None:
    """A flag that takes a whole number, in any spelling."""
    group.add_argument(flag, type=typed.whole, help=help, **options)


def _problem(
    parser: argparse.ArgumentParser,
    *,
    many: bool = False,
    saved: str | None = None,
    thermodynamics: bool = False,
) -> None:
    several: dict[str, Any] = {"nargs": "+"} if many else {}
    h0, beta, epsilon = "H1's fields", f"{BETA:g}", EPSILON
    if thermodynamics:
        h0, beta, epsilon = "auto", "see --temperature", THERMODYNAMICS_EPSILON
    group = parser.add_argument_group("problem")
    source = group.add_mutually_exclusive_group(required=True)
    _add_choice(source, "--model", MODELS, "a built-in H1")
    source.add_argument("--h1", metavar="FILE", help="the target Hamiltonian", **several)
    if saved == "resume":
        source.add_argument("--resume", metavar="FILE", help="a saved result to train on")
    if saved == "plan":
        source.add_argument("--plan", metavar="FILE", help="a saved plan, in place of every planning option")
        source.add_argument("--start", metavar="FILE", help="a start that `train --h0 auto` saved")
    group.add_argument(
        "--h0",
        type=typed.start,
        metavar="FILE",
        help=f"the start; 0 for infinite temperature; auto to choose and train it (default: {h0})",
    )
    _add_choice(
        group,
        "--first-qubit",
        ("left", "right"),
        "which end of a label such as IXZ is qubit 0, in both files",
    )
    _add_choice(
        group,
        "--integral-symmetry",
        ("fourfold", "eightfold"),
        "of FCIDUMP files: fourfold for Lz or momentum orbitals (default: told from each file)",
    )
    group.add_argument("--key", metavar="NAME", help="the dataset, sheet or entry of the H1 file", **several)
    group.add_argument("--h0-key", metavar="NAME", help="the same for the H0 file")
    _add_whole(group, "--sites", "the length of the model's chain", **several)
    group.add_argument(
        "--param", type=typed.parameter, action="append", metavar="NAME=VALUE", help="such as coupling=0.3"
    )
    group.add_argument(
        "--electrons",
        type=typed.electrons,
        metavar="N",
        help="keep to N electrons or bosons; file takes NELEC and MS2 from --h1 (default: all numbers)",
    )
    group.add_argument("--sz", type=typed.spin, metavar="S", help="keep to this total Sz, such as 0 or 1/2")
    group.add_argument("--chemical-potential", type=float, metavar="MU", help="take H1 − MU·N in place of H1")
    group.add_argument("--beta", type=float, help=f"the inverse temperature (default: {beta})", **several)
    group.add_argument(
        "--epsilon", type=float, help=f"the trace distance allowed (default: {epsilon:g})", **several
    )


def _training(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    group = parser.add_argument_group("training")
    _add_choice(
        group, "--ansatz", ("brickwall", "narrow", "ramp", "dense"), "default: brickwall; narrow for renyi"
    )
    _add_whole(
        group, "--layers", "default: half the sites, at least 2; up to 3 for narrow; up to 6 with --h0 auto"
    )
    _add_choice(group, "--objective", OBJECTIVES, "default: cutoff; renyi past 13 sites")
    _add_whole(group, "--steps", "the most evaluations of the loss; in a direct plan, for each window")
    _add_whole(
        group,
        "--seed",
        "for training and random vectors (default: 0), and shots",
        nargs="+" if many else None,
    )


def _planning(parser: argparse.ArgumentParser, *, many: bool = False, evolution: str = "exact") -> None:
    several: dict[str, Any] = {"nargs": "+"} if many else {}
    group = parser.add_argument_group("plan")
    _add_choice(
        group,
        "--method",
        tables.METHODS,
        "the paper's filter (default), the compiled state, or the fewer CNOTs",
    )
    _add_choice(group, "--connectivity", tables.CONNECTIVITIES, "of a direct plan (default: all)")
    _add_whole(group, "--max-cnots", "make the most accurate direct plan within so many", metavar="N")
    _add_choice(group, "--reuse", tables.REUSES, "the qubits that a direct plan resets and uses again")
    kinds = "identity (default), trained, optimal or ramp"
    if not many:
        kinds += "; or a saved result or .npy matrix"
    group.add_argument("--unitary", type=typed.unitary, metavar="NAME", help=kinds, **several)
    group.add_argument("--ramp-time", type=float, metavar="T", help="the duration of the ramp", **several)
    if not many:
        _add_whole(group, "--ramp-steps", "make the ramp of gates, in N steps", metavar="N")
    _add_choice(group, "--series", tables.SERIES, "default: fitted")
    _add_choice(group, "--block", tables.BLOCKS, "default: gqsp")
    group.add_argument(
        "--cutoff", type=typed.cutoff, help="a number, best, general, commuting, local or local-tight"
    )
    _add_choice(group, "--evolution", tables.EVOLUTIONS, f"default: {evolution}")
    _add_choice(group, "--amplification", tables.AMPLIFICATIONS, "default: exact")
    _add_choice(group, "--analysis", tables.ANALYSES, "default: by the options and the predicted work")
    _add_whole(
        group, "--registers", "1 for no copy, Trotter gates and no amplification (default: 2)", choices=(1, 2)
    )
    _training(parser, many=many)


def _device(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    group = parser.add_argument_group("device")
    group.add_argument(
        "--device",
        default="auto",
        metavar="NAME_OR_PROFILE",
        help="default: fluct.qubit, or fluct.tensor past 28 wires; past 20 for a direct plan",
    )
    _add_whole(group, "--shots", "shots for each measurement basis (default: the profile's, or none)")
    group.add_argument("--dry-run", action="store_true", help="send nothing, and count the jobs and shots")
    shared = ", shared equally by the unfinished points" if many else ""
    _add_whole(group, "--max-jobs", f"the most jobs to send in all{shared}", metavar="N")
    _add_whole(group, "--max-shots", f"the most shots to send in all{shared}", metavar="N")
    if not many:
        group.add_argument("--counts", metavar="FILE", help="keep each finished job here, and resume from it")


def build_parser() -> argparse.ArgumentParser:
    """The parser for all commands."""
    parser = _CommandParser(
        prog="pl-fluct", description="Certified thermal states from fluctuation theorems."
    )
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
    _add_choice(prepare, "--mitigation", ("readout", "zne", "full"), "default: none")
    _add_whole(prepare, "--draws", "with one register, the most levels to run (default: 256)")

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
    export.add_argument("--basis", metavar="LETTERS", help="with --reuse: X, Y or Z, once or for each site")
    export.add_argument("--sample", metavar="BITS", help="with one register, the level to start from")
    _problem(export, saved="plan")
    _planning(export, evolution="trotter")

    sweep = command("sweep", "run every combination of the listed values, and resume if killed")
    sweep.add_argument("-o", "--output", metavar="DIR", required=True, help="for the points and results.csv")
    _add_whole(sweep, "--workers", "worker processes (default: 1)", default=1)
    sweep.add_argument("--plan-only", action="store_true", help="do not run the plans")
    sweep.add_argument(
        "--observables",
        type=str.lower,
        metavar="NAME",
        nargs="+",
        help="any of energy, heat_capacity, entropy and free_energy, with intervals",
    )
    _problem(sweep, many=True)
    _planning(sweep, many=True)
    _device(sweep, many=True)

    curves = command("thermodynamics", "energy, heat capacity, entropy and free energy against temperature")
    curves.add_argument(
        "-o", "--output", metavar="DIR", default="thermodynamics", help="default: %(default)s"
    )
    _add_whole(curves, "--workers", "worker processes (default: 1)", default=1)
    curves.add_argument(
        "--temperature", type=float, nargs="+", metavar="T", help="default: ten that suit the size of H1"
    )
    curves.add_argument(
        "--susceptibility",
        type=typed.axis,
        metavar="AXIS_OR_FILE",
        help="also that of M: x, y or z for the sum of that Pauli operator over the sites, or a file with M",
    )
    curves.add_argument(
        "--susceptibility-key", metavar="NAME", help="the dataset, sheet or entry of that file"
    )
    _problem(curves, many=True, thermodynamics=True)
    _planning(curves, many=True)
    _device(curves, many=True)

    reproduce = command("reproduce", "recompute the paper's figures, with the trained unitary added")
    reproduce.add_argument("-o", "--output", metavar="DIR", default="figures", help="default: %(default)s")
    reproduce.add_argument("--quick", action="store_true", help="coarser grids, and smaller chains")
    _add_choice(reproduce, "--only", FIGURES, "default: all", nargs="+", default=FIGURES)
    return parser
