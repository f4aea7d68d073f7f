"""Rings, lattices and molecules, through `thermal_plan` with no options. Each plan has a process of its own.

    python benchmarks/lattices.py [targets] [reports] [checks]

`targets` takes about twenty minutes, and so does `reports`. A Hamiltonian file that is given after `--file`
is reported too, at β = 1.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from common import EPSILON, Targets, in_own_process, report_to_parent, timed

import pl_fluct as plf

SEEDS = range(3)
MEMORY = 8.0
ABOUT = 1.25
"""A time of "about a minute" may be this much longer."""
Bonds = Sequence[tuple[int, int]]


def box(*sides: int, diagonals: bool = False) -> Bonds:
    """An open square or cubic lattice; with `diagonals`, a triangular one."""
    number = {point: index for index, point in enumerate(itertools.product(*map(range, sides)))}
    steps = [*np.eye(len(sides), dtype=int), *([np.ones(2, int)] if diagonals else [])]
    pairs = ((point, tuple(point + step)) for point in number for step in steps)
    return [(number[point], number[other]) for point, other in pairs if other in number]


def ring(sites: int) -> Bonds:
    """A closed chain."""
    return [(site, (site + 1) % sites) for site in range(sites)]


def model(bonds: Bonds, field: float, disorder: float = 0.0, **couplings: float) -> Any:
    """field·ΣZ, and each letter's coupling on every bond. Each term is off by up to the share `disorder`."""
    terms = [(field, qml.Z(site)) for site in range(np.max(bonds) + 1) if field]
    for letter, value in couplings.items():
        terms += [(value, getattr(qml, letter)(i) @ getattr(qml, letter)(j)) for i, j in bonds]
    factors = 1 + disorder * np.random.default_rng(0).uniform(-1, 1, len(terms))
    return qml.dot(factors * [value for value, _ in terms], [word for _, word in terms])


def ising(bonds: Bonds, disorder: float = 0.0) -> Any:
    """ΣZ − ½ΣXX."""
    return model(bonds, 1.0, disorder, X=-0.5)


def heisenberg(bonds: Bonds) -> Any:
    """¼Σ(XX + YY + ZZ)."""
    return model(bonds, 0.0, X=0.25, Y=0.25, Z=0.25)


def hubbard(sites: int) -> Any:
    """At t = 1, U = 4 and μ = U/2. The number of a spin orbital is (1 − Z)/2."""
    number = sum((qml.I(wire) - qml.Z(wire)) / 2 for wire in range(2 * sites))
    return qml.spin.fermi_hubbard("chain", [sites], hopping=1.0, coulomb=4.0) - 2.0 * number


def water() -> Any:
    """In the STO-3G basis, on 14 qubits."""
    bohr = np.array([[0, 0, 0], [0, 1.43, 1.108], [0, -1.43, 1.108]])
    return qml.qchem.molecular_hamiltonian(qml.qchem.Molecule(["O", "H", "H"], bohr))[0]


# The Hamiltonian, β, the most queries, and the seconds that it should about take.
TARGETS: dict[str, tuple[Callable[[], Any], float, int, int]] = {
    "Ising 4×4, β = 0.5": (lambda: ising(box(4, 4)), 0.5, 140, 60),
    "Ising 4×4": (lambda: ising(box(4, 4)), 1.0, 1_000, 60),
    "qml.spin's Ising 4×4": (lambda: qml.spin.transverse_ising("square", [4, 4]), 1.0, 6_500, 60),
    "Heisenberg ring of 16": (lambda: heisenberg(ring(16)), 1.0, 270, 60),
    "qml.spin's Heisenberg ring of 16": (
        lambda: qml.spin.heisenberg("chain", [16], boundary_condition=True),
        1.0,
        16_000,
        60,
    ),
    "Ising 6×6, β = 0.5": (lambda: ising(box(6, 6)), 0.5, 1_000, 120),
    "Ising 10×10, β = 0.5": (lambda: ising(box(10, 10)), 0.5, 50_000, 120),
    "Heisenberg 6×6, β = 0.5": (lambda: heisenberg(box(6, 6)), 0.5, 950, 120),
}
REPORTS: dict[str, tuple[Callable[[], Any], float, None, int | None]] = {
    "Ising 4×5": (lambda: ising(box(4, 5)), 1.0, None, 300),
    "Hubbard chain of 8": (lambda: hubbard(8), 1.0, None, 60),
    "Hubbard chain of 10": (lambda: hubbard(10), 1.0, None, 300),
    "H2O, β = 10": (water, 10.0, None, None),
    "Ising triangular 6×6, β = 0.3": (lambda: ising(box(6, 6, diagonals=True)), 0.3, None, 120),
    "Ising 4×4×4, β = 0.25": (lambda: ising(box(4, 4, 4)), 0.25, None, 120),
    "Ising 10×10 with 30% disorder, β = 0.5": (lambda: ising(box(10, 10), 0.3), 0.5, None, 120),
    "qml.spin's Ising 6×6": (lambda: qml.spin.transverse_ising("square", [6, 6]), 1.0, None, 15),
}


def measure(name: str, seed: int) -> None:
    """Plan, and for seed 0 at up to sixteen qubits also run."""
    make, beta, *_ = {**TARGETS, **REPORTS}.get(name) or (lambda: plf.read_hamiltonian(name), 1.0)
    h1 = make()

    def planned() -> plf.Plan | str:
        try:
            return plf.thermal_plan(h1, beta, EPSILON, seed=seed, progress=False)
        except ValueError as refusal:
            return str(refusal)

    seconds, plan = timed(planned)
    if isinstance(plan, str):
        report_to_parent(seconds=seconds, refusal=plan)
        return
    figures = {"analysis": plan.analysis, "queries": plan.queries, "bound": plan.error_bound}
    if name in TARGETS and seed == 0 and plan.problem.sites <= 16:
        run_seconds, result = timed(lambda: plf.run(plan, seed=seed))
        distance = result.trace_distance
        figures["run"] = run_seconds, distance, distance.standard_error, repr(result.expval(h1))
    report_to_parent(seconds=seconds, **figures)


def report(targets: Targets, name: str, seed: int, most: int | None, seconds: int | None) -> None:
    """One plan against what is asked of it."""
    found, label = in_own_process(__file__, "--one", name, seed), f"{name}, seed {seed}"
    text = found.get("refusal") or f"{found['queries']:,} queries by {found['analysis']}"
    is_met = most is None or ("queries" in found and found["queries"] <= most and found["bound"] <= EPSILON)
    targets.check(label, text, is_met)
    is_quick = seconds is None or found["seconds"] <= ABOUT * seconds
    figure = f"{found['seconds']:.0f} s, {found['memory']:.1f} GB"
    targets.check(f"{label}, time", figure, is_quick and found["memory"] <= MEMORY)
    if "run" in found:
        run_seconds, distance, error, energy = found["run"]
        figure = f"{run_seconds:.0f} s, distance {distance:.5f} ± {error:.1g}, energy {energy}"
        targets.check(f"{label}, run", figure, run_seconds <= ABOUT * 60 and distance <= found["bound"])


def checks(targets: Targets) -> None:
    """The two analyses against each other, on a start that clusters trained; and tensor networks on loops."""
    for name, h1 in (("Ising", ising(box(4, 4))), ("Heisenberg", heisenberg(box(4, 4)))):
        start = plf.choose_start(h1, 0.5, analysis="cluster", progress=False)
        clusters, vectors = (
            plf.work_moments(start.problem, [-2, -1, 2, 2.5, 3], start.unitary, analysis=analysis)
            for analysis in ("cluster", "stochastic")
        )
        gaps = np.abs(clusters.log_values - vectors.log_values)[clusters.converged]
        allowed = (clusters.uncertainties + vectors.uncertainties)[clusters.converged]
        targets.check(f"{name} 4×4, ln m by both", f"within {gaps.max():.2g}", bool((gaps <= allowed).all()))
        distance = plf.run(start.plan, seed=0).trace_distance
        figure = f"{distance!r} for a bound of {start.plan.error_bound:.5f}"
        targets.check(f"{name} 4×4, the cluster plan's distance", figure, distance <= start.plan.error_bound)
    cylinder = [*box(6, 4), *((4 * row, 4 * row + 3) for row in range(6))]
    for name, problem in {
        "XY ring of 16 from h0=0": plf.ThermalProblem(0, model(ring(16), 0.0, X=0.5, Y=0.5), 1.0),
        "Heisenberg ladder 2×8": plf.ThermalProblem(0, heisenberg(box(8, 2)), 1.0),
        "Ising cylinder 6×4, β = 0.5": plf.ThermalProblem(None, ising(cylinder), 0.5),
    }.items():
        seconds, plan = timed(lambda problem=problem: plf.plan(problem, EPSILON, analysis="tensor"))
        targets.check(
            f"{name}, by tensors", f"{plan.queries:,} queries, {seconds:.0f} s", seconds <= ABOUT * 60
        )


def main(arguments: list[str]) -> None:
    """The parts that are named; by default all."""
    if arguments[:1] == ["--one"]:
        measure(arguments[1], int(arguments[2]))
        return
    targets, parts = Targets(), arguments or ["targets", "reports", "checks"]
    if "targets" in parts:
        for seed, (name, (_, _, most, seconds)) in itertools.product(SEEDS, TARGETS.items()):
            report(targets, name, seed, most, seconds)
    if "reports" in parts:
        for name, (_, _, _, limit) in REPORTS.items():
            report(targets, name, 0, None, limit)
    if "--file" in parts:
        report(targets, parts[parts.index("--file") + 1], 0, None, None)
    if "checks" in parts:
        checks(targets)
    targets.finish()


if __name__ == "__main__":
    main(sys.argv[1:])
