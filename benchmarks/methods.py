"""Four ways to the thermofield double of the interacting chain, at β = 1 and ε = 0.005, side by side.

It prints the table of docs/direct.md and draws its picture. A JSON file given as the argument keeps the
figures, so that a second run computes only those that it lacks.
"""

from __future__ import annotations

import json
import math
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pennylane as qml
from common import EPSILON
from matplotlib.figure import Figure

import pl_fluct as plf
from pl_fluct.circuits.circuit import Gate, cnots, moved
from pl_fluct.circuits.outline import Outline
from pl_fluct.compiling.reference import reference
from pl_fluct.networks import measurements
from pl_fluct.networks.states import Accuracy, State

SIZES = (4, 8, 16, 30)
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "methods.png"
Figures = tuple[int, int, float]
"""CNOTs, their depth, and the distance from the thermofield double."""


def hamiltonian(sites: int) -> qml.operation.Operator:
    return plf.models.ising(sites, zz=0.3)


def of_plan(plan: plf.Plan) -> Figures:
    return plan.resources().two_qubit_gates, plan.resources().two_qubit_depth, plan.error_bound


def of_gates(gates: list[Gate], width: int, error: float) -> Figures:
    return cnots(gates), Outline(gates).depth(width), error


@cache
def start(sites: int) -> plf.Start:
    return plf.choose_start(hamiltonian(sites), 1.0, EPSILON, evolution="trotter")


def without_filter(sites: int) -> Figures:
    """U0, 𝒰 and 𝒰* make √σ, whose overlap with √ρ1 is the moment m(1/2)."""
    chosen = start(sites)
    preparation = chosen.plan.preparation
    on_copy = moved(preparation.unitary.gates, range(sites, 2 * sites))
    [log_overlap] = plf.work_moments(chosen.problem, [0.5], chosen.unitary).log_values
    gates = [*preparation.u0.gates, *preparation.unitary.gates, *on_copy]
    return of_gates(gates, 2 * sites, math.sqrt(-math.expm1(2 * log_overlap)))


def mps_prep(sites: int) -> Figures:
    """With the least bond dimension that is within ε, and PennyLane's own decomposition into CNOTs.

    The error is that of the truncated matrix product. Its gates were not simulated.
    """
    problem = plf.ThermalProblem(0, hamiltonian(sites), 1.0)
    tensors = []
    for tensor in reference(problem.target, 1.0, tuple(range(sites)), EPSILON).state.tensors:
        left, _, _, right = tensor.shape
        system, copy = np.linalg.qr(tensor.reshape(2 * left, 2 * right))
        tensors += [system.reshape(left, 2, 1, -1), copy.reshape(-1, 2, 1, right)]
    exact = State(tensors).normalised()
    for work in range(1, 7):
        cut = exact.compressed(Accuracy(0.0, 2**work))
        if (error := measurements.distance(exact, cut)) <= EPSILON:
            break
    # MPSPrep wants bonds that are powers of two, and no outer legs.
    padded = []
    for tensor in cut.tensors:
        left, right = (2 ** (size - 1).bit_length() - size for size in (len(tensor), tensor.shape[-1]))
        padded.append(np.pad(tensor[:, :, 0], ((0, left), (0, 0), (0, right))))
    padded[0], padded[-1] = padded[0][0], padded[-1][..., 0]
    width = 2 * sites + work
    prepare = qml.MPSPrep(padded, range(2 * sites), range(2 * sites, width), right_canonicalize=True)
    [tape], _ = qml.transforms.decompose(
        qml.tape.QuantumScript([prepare]), gate_set={"CNOT", "RX", "RY", "RZ", "GlobalPhase"}
    )
    return of_gates([Gate(gate.name, tuple(gate.wires)) for gate in tape.operations], width, error)


METHODS = {
    "the filter": lambda sites: of_plan(start(sites).plan),
    "the trained start alone": without_filter,
    "qml.MPSPrep": mps_prep,
    "direct": lambda sites: of_plan(plf.thermal_plan(hamiltonian(sites), 1.0, EPSILON, method="direct")),
}


def draw(found: dict[str, Figures]) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for column, (ax, title) in enumerate(
        zip(figure.subplots(1, 3), ("CNOTs", "depth", "error"), strict=True)
    ):
        for name, marker in zip(METHODS, "s^vo", strict=True):
            ax.loglog(
                SIZES, [found[f"{name}, {sites}"][column] for sites in SIZES], marker=marker, label=name
            )
        ax.set(xlabel="sites", title=title)
        ax.set_xticks(SIZES, map(str, SIZES))
        ax.set_xticks([], minor=True)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(PICTURE, dpi=110)


def main(kept: Path | None) -> None:
    found = json.loads(kept.read_text()) if kept and kept.exists() else {}
    for name, method in METHODS.items():
        cells = []
        for sites in SIZES:
            if (key := f"{name}, {sites}") not in found:
                found[key] = method(sites)
            if kept:
                kept.write_text(json.dumps(found))
            cells.append("{:,}; {:,}; {:.2g}".format(*found[key]))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    draw(found)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
