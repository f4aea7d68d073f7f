"""From H1 and β to a certified plan that is run: `thermal_plan`, at ε = 0.005, for seeds 0 to 2.

Arguments select rows by name. Each run has a process of its own, so that its peak memory is its own. The
targets for time and memory are for reaching the certified plan.
"""

from __future__ import annotations

import sys
from functools import partial

import pennylane as qml
from common import EPSILON, Targets, chain, in_own_process, peak_memory, report_to_parent, timed

import pl_fluct as plf

MODELS = {
    "ising": plf.models.ising,
    "interacting": partial(plf.models.ising, zz=0.3),
    "heisenberg": partial(plf.models.xxz, anisotropy=1, field=0),
    "hubbard": lambda _: qml.spin.fermi_hubbard("square", [2, 2], hopping=1.0, coulomb=4.0),
    "h2": lambda _: plf.models.h2(),
}
# model-sites-β, with the most queries (or CNOTs, under Trotter evolution) and seconds
ROWS = {
    "interacting-6-1": (40, 60),
    "interacting-8-1": (60, 60),
    "interacting-8-3": (300, 60),
    "hubbard-8-1": (98, 60),
    "h2-4-10": (40, 60),
    "interacting-14-1": (200, 120),
    "ising-30-1-kept": (560, 120),
    "ising-30-1": (250, 120),
    "interacting-30-1": (550, 120),
    "heisenberg-30-1": (750, 120),
    "interacting-20-2": (1_400, 120),
    "interacting-30-1-trotter": (1_000_000, None),
    "ising-100-1": (1_800, 300),
    "interacting-100-1": (12_000, 300),
}


def make_plan(row: str, seed: int) -> plf.Plan:
    model, sites, beta, *variant = row.split("-")
    if variant == ["kept"]:
        problem = chain(int(sites))
        return plf.plan(problem, EPSILON, unitary=plf.train_unitary(problem, EPSILON, seed=seed).unitary)
    evolution = "trotter" if variant else "exact"
    return plf.thermal_plan(MODELS[model](int(sites)), float(beta), EPSILON, seed=seed, evolution=evolution)


def measure(row: str, seed: int) -> None:
    planning, plan = timed(lambda: make_plan(row, seed))
    figures = {"planning": planning, "planning_memory": peak_memory(), "bound": plan.error_bound}
    running, result = timed(lambda: plf.run(plan))
    cost = plan.resources().two_qubit_gates or plan.queries
    report_to_parent(cost=cost, running=running, distance=result.trace_distance, **figures)


def main(rows: list[str]) -> None:
    targets = Targets()
    for row in rows or ROWS:
        most, seconds = ROWS[row]
        for seed in range(3):
            run = in_own_process(__file__, "measure", row, seed)
            figure = "{cost:,}; plan {planning:.0f} s, {planning_memory:.1f} GB; "
            figure += "run {running:.0f} s, {memory:.1f} GB, distance {distance:.4f}"
            quick = run["planning_memory"] <= 4 and (seconds is None or run["planning"] <= seconds)
            met = run["cost"] <= most and run["distance"] <= run["bound"] <= EPSILON and quick
            targets.check(f"{row}, seed {seed}, at most {most:,}", figure.format(**run), met)
    targets.finish()


if __name__ == "__main__":
    measure(sys.argv[2], int(sys.argv[3])) if sys.argv[1:2] == ["measure"] else main(sys.argv[1:])
