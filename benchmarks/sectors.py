"""Molecules and Hubbard chains at their own number of electrons, and a spin-1 chain against TeNPy.

Each problem is planned from H1, β and its sector alone, and run, in a process of its own.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.sparse.csgraph
from common import EPSILON, Targets, in_own_process, report_to_parent, timed
from lattices import water
from scipy.special import softmax

import pl_fluct as plf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from large_reference import spin_chain_by_tenpy

_ABOUT = 1.25
"""A time may pass its target by this factor."""


def lithium_hydride() -> Any:
    """At 3 bohr in the STO-3G basis, on 12 qubits."""
    return qml.qchem.molecular_hamiltonian(
        qml.qchem.Molecule(["Li", "H"], np.array([[0, 0, 0], [0, 0, 3.0]]))
    )[0]


def hubbard(sites: int) -> Any:
    """With t = 1 and U = 4."""
    return plf.models.hubbard(sites, hopping=1.0, coulomb=4.0)


class Case(NamedTuple):
    """`electrons` is their number, or those of each spin. `energy` is a figure known beforehand."""

    h1: Callable[[], Any]
    beta: float
    electrons: int | tuple[int, int]
    seconds: int
    energy: float | None = None
    queries: int | None = None


CASES = {
    "LiH": Case(lithium_hydride, 10.0, 4, 60, energy=-7.76588),
    "Hubbard chain of 6": Case(lambda: hubbard(6), 1.0, 6, 60, energy=-1.32461),
    "H2O": Case(water, 10.0, 10, 180),
    "Hubbard chain of 8": Case(lambda: hubbard(8), 1.0, 8, 180, queries=1_000),
    "Hubbard chain of 8, Sz = 0": Case(lambda: hubbard(8), 1.0, (4, 4), 180, queries=1_000),
}


def exact_energy(case: Case, h1: Any) -> float:
    """From PennyLane's own sparse matrix, block by block."""
    sites = len(h1.wires)
    bits = np.arange(2**sites)[:, None] >> np.arange(sites)[::-1] & 1
    if isinstance(case.electrons, int):
        inside = bits.sum(axis=1) == case.electrons
    else:
        inside = (bits[:, ::2].sum(axis=1) == case.electrons[0]) & (
            bits[:, 1::2].sum(axis=1) == case.electrons[1]
        )
    matrix = h1.sparse_matrix(wire_order=range(sites)).real[inside][:, inside]
    count, labels = scipy.sparse.csgraph.connected_components(abs(matrix) > 1e-12, directed=False)
    blocks = (matrix[labels == label][:, labels == label].toarray() for label in range(count))
    levels = np.concatenate([scipy.linalg.eigvalsh(block) for block in blocks])
    return float(softmax(-case.beta * levels) @ levels)


def measure(name: str, seed: int) -> None:
    """One case, in this process."""
    case = CASES[name]
    h1 = case.h1()
    if isinstance(case.electrons, int):
        sector = plf.Sector.particles(case.electrons)
    else:
        sector = plf.Sector.particles(up=case.electrons[0], down=case.electrons[1])
    planning, plan = timed(
        lambda: plf.thermal_plan(h1, case.beta, EPSILON, sector=sector, seed=seed, progress=False)
    )
    running, result = timed(lambda: plf.run(plan, seed=seed))
    measuring, energy = timed(lambda: result.expval_with_interval(h1))
    report_to_parent(
        levels=plan.problem.dimension,
        analysis=plan.analysis,
        queries=plan.queries,
        planning=planning,
        running=running + measuring,
        energy=[float(energy), energy.low, energy.high],
        distance=float(result.trace_distance),
        bound=plan.error_bound,
        exact=exact_energy(case, h1),
    )


def electrons(targets: Targets, seed: int) -> None:
    """Every case."""
    for name, case in CASES.items():
        found = in_own_process(__file__, name, seed)
        value, low, high = found["energy"]
        wanted = [found["exact"], case.energy or found["exact"]]
        figure = f"{value:.5f} in [{low:.5f}, {high:.5f}], exact {found['exact']:.5f}"
        targets.check(f"{name}, energy", figure, all(low <= own <= high for own in wanted))
        figure = f"{found['distance']:.4f} under {found['bound']:.4f}"
        targets.check(f"{name}, distance", figure, found["distance"] <= found["bound"])
        figure = f"{found['queries']:,} on {found['levels']:,} levels, {found['analysis']}"
        targets.check(f"{name}, queries", figure, found["queries"] <= (case.queries or np.inf))
        figure = (
            f"{found['planning']:.0f} s to plan, {found['running']:.0f} s to run, {found['memory']:.1f} GB"
        )
        targets.check(f"{name}, time", figure, found["planning"] + found["running"] <= _ABOUT * case.seconds)


def spin_one(targets: Targets, sites: int = 20, beta: float = 0.5) -> None:
    """The Heisenberg chain."""
    spins, h1 = plf.Qudits([3] * sites), plf.models.spin_chain(sites, 1)
    planning, plan = timed(lambda: plf.thermal_plan(h1, beta, EPSILON, sector=spins.sector, progress=False))
    running, result = timed(lambda: plf.run(plan))
    print(f"Spin 1: {plan.queries:,} queries, {planning:.0f} s to plan, {running:.0f} s to run", flush=True)
    sz = np.diag([1.0, 0.0, -1.0])
    middle = spins.operator(np.kron(sz, sz), [sites // 2 - 1, sites // 2])
    for name, operator, theirs in zip(
        ("energy", "⟨SzSz⟩"), (h1, middle), spin_chain_by_tenpy(sites, beta), strict=True
    ):
        ours = result.expval_with_interval(operator)
        targets.check(f"Spin 1, {name}", f"{ours!r}, TeNPy {theirs:.5f}", ours.low <= theirs <= ours.high)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        all_targets = Targets()
        electrons(all_targets, seed=int(sys.argv[1]) if sys.argv[1:] else 0)
        spin_one(all_targets)
        all_targets.finish()
