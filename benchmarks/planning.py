"""The cost of plans, and the time and memory that planning takes."""

from __future__ import annotations

import sys
from functools import partial

import pennylane as qml
from common import EPSILON, Targets, chain, in_own_process, report_to_parent, timed

import pl_fluct as plf


def hundred_sites(start: str) -> None:
    """One perturbed bond, on a chain of free spins or on the whole Ising chain."""
    h0 = plf.models.ising(100, coupling=0.5 if start == "ising" else 0.0)
    problem = plf.ThermalProblem(h0, h0 - 0.5 * qml.X(49) @ qml.X(50), 1.0)
    options = {"series": "window", "cutoff": "best", "evolution": "trotter", "amplification": "fixed-point"}
    seconds, plan = timed(lambda: plf.plan(problem, EPSILON, **options))
    more, resources = timed(plan.resources)
    report_to_parent(
        seconds=seconds + more, cutoff=plan.cutoff, queries=plan.queries, gates=resources.two_qubit_gates
    )


def main() -> None:
    targets = Targets()
    plf.plan(chain(1), EPSILON)  # Imports are not timed.
    for series, limits in (("fitted", {2: 52, 4: 456, 6: 1092}), ("window", {2: 230, 6: 30_000})):
        for sites, limit in limits.items():
            seconds, plan = timed(partial(plf.plan, chain(sites), EPSILON, series=series))
            figure = f"{plan.queries:,} queries, evolution time {plan.evolution_time:.0f}, {seconds:.2f} s"
            quick = series != "fitted" or (seconds <= 2 and plan.evolution_time <= 300)
            targets.check(
                f"{series}, {sites} sites, at most {limit:,} queries", figure, plan.queries <= limit and quick
            )
    for start in ("free", "ising"):
        run = in_own_process(__file__, start)
        figure = (
            "{seconds:.1f} s, {memory:.2f} GB; cutoff {cutoff:.2f}, {queries:.2e} queries, {gates:.2e} CNOTs"
        )
        targets.check(
            f"100 sites, {start} H0, 10 s and 1 GB",
            figure.format(**run),
            run["seconds"] <= 10 and run["memory"] <= 1,
        )
    print(
        plf.compare_costs(
            chain(6), EPSILON, unitary=plf.train_unitary(chain(6), EPSILON, layers=3, progress=False).unitary
        )
    )
    targets.finish()


if __name__ == "__main__":
    hundred_sites(sys.argv[1]) if sys.argv[1:] else main()
