"""The tensor analysis and fluct.tensor against dense algebra, free fermions and TeNPy, and their cost."""

from __future__ import annotations

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
from common import EPSILON, Targets, chain, in_own_process, report_to_parent, timed

import pl_fluct as plf

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import reference
from large_reference import XYChain, by_tenpy
from transitions import Star, ThreeSpin, singlet_chain, tilted_chain


def lattice(side: int) -> plf.ThermalProblem:
    """The paper's Ising model on an open square lattice, at β = 0.5."""
    sites = np.arange(side**2).reshape(side, side)
    bonds = [
        *zip(sites[:, :-1].flat, sites[:, 1:].flat, strict=True),
        *zip(sites[:-1].flat, sites[1:].flat, strict=True),
    ]
    fields = qml.sum(*map(qml.Z, range(side**2)))
    return plf.ThermalProblem(
        None, fields - 0.5 * qml.sum(*(qml.X(int(a)) @ qml.X(int(b)) for a, b in bonds)), 0.5
    )


COSTS = {
    "chain, 30 sites": lambda: (chain(30), {}),
    "interacting, 14 sites": lambda: (chain(14, 0.3), {}),
    "interacting, 14 sites, Trotter": lambda: (chain(14, 0.3), {"evolution": "trotter"}),
    "interacting, 100 sites, β = 0.2, H0 = 0": lambda: (
        plf.ThermalProblem(0, plf.models.ising(100, zz=0.3), 0.2),
        {},
    ),
    "4×4 lattice, β = 0.5": lambda: (lattice(4), {"analysis": "tensor"}),
}


def cost(name: str) -> None:
    """Plan and run one problem."""
    problem, options = COSTS[name]()
    planning, plan = timed(lambda: plf.plan(problem, EPSILON, **options))
    running, result = timed(lambda: plf.run(plan))
    figures = {
        "bound": plan.error_bound,
        "distance": result.trace_distance,
        "truncation": result.truncation_error,
    }
    report_to_parent(
        planning=planning,
        running=running,
        queries=plan.queries,
        degree=plan.degree,
        **figures,
        **plan.evolution_settings,
    )


def random_problem(sites: int, seed: int, beta: float | None = None) -> plf.ThermalProblem:
    """A complex Hamiltonian with terms on up to three sites anywhere, from its fields or from H0 = 0."""
    rng = np.random.default_rng([sites, seed])
    h1 = reference.random_hamiltonian(rng, range(sites)) + reference.random_long_range(rng, range(sites))
    return plf.ThermalProblem(0 if seed % 2 else None, h1, beta or rng.uniform(0.3, 1.5))


def against_dense(targets: Targets) -> None:
    shares, ratios = [], []
    for sites in range(4, 11):
        for seed in range(4):
            problem = random_problem(sites, seed)
            plan = plf.plan(problem, EPSILON, analysis="tensor")
            state = plf.run(plan).state
            exact = reference.thermofield(reference.dense(problem.h1, problem.wires), problem.beta)
            shares.append(np.linalg.norm(state - np.vdot(exact, state) * exact) / plan.error_bound)
            ratios.append(plan.queries / plf.plan(problem, EPSILON).queries)
    targets.check(
        "4 to 10 sites, within the bound", f"{min(shares):.2f} to {max(shares):.2f} of it", max(shares) <= 1
    )
    targets.check(
        "at most 3 times the dense queries", f"{min(ratios):.2f} to {max(ratios):.2f}", max(ratios) <= 3
    )


def against_lightning(targets: Targets) -> None:
    """The larger problems are hotter, since lightning applies every query."""
    for sites, beta, evolution in (
        (4, 1, "exact"),
        (5, 1, "trotter"),
        (6, 1, "exact"),
        (8, 0.4, "trotter"),
        (10, 0.25, "exact"),
    ):
        plan = plf.plan(random_problem(sites, 0, beta), EPSILON, analysis="tensor", evolution=evolution)
        states = [
            reference.final_state([plf.ThermalStatePrep(plan)], plan.wires, name)
            for name in ("fluct.tensor", "lightning.qubit")
        ]
        distance = np.linalg.norm(states[0] - states[1])
        targets.check(f"lightning, {sites} sites, {evolution}, to 1e-6", f"{distance:.1e}", distance <= 1e-6)


def against_free_fermions(targets: Targets) -> None:
    orders = np.linspace(0, 3, 13)
    for seed in range(3):
        exact = XYChain(100, seed)
        seconds, moments = timed(
            partial(plf.work_moments, plf.ThermalProblem(exact.h0, exact.h1, 1.0), orders)
        )
        errors = np.abs(moments.log_values - [exact.log_moment(order, 1.0) for order in orders])
        errors = np.append(errors, abs(moments.free_energy_difference - exact.free_energy_difference(1.0)))
        stated = np.append(moments.uncertainties, moments.free_energy_uncertainty)
        figure = f"errors to {errors.max():.1e}, uncertainties to {stated.max():.1e}, {seconds:.0f} s"
        met = errors.max() <= 1e-2 and np.all(errors <= stated + 1e-10)
        targets.check(f"XY chain, 100 sites, seed {seed}", figure, bool(met))


def against_tenpy(targets: Targets) -> None:
    orders = [0.5, 1.5, 2]
    seconds, moments = timed(lambda: plf.work_moments(chain(100, 0.3), orders))
    theirs, (free_energy, logs) = timed(lambda: by_tenpy(100, 1.0, orders, time_step=0.0125, bond=32))
    errors = abs(moments.free_energy_difference - free_energy), np.abs(moments.log_values - logs).max()
    figure = f"ΔA to {errors[0]:.1e}, ln m to {errors[1]:.1e}; {seconds:.0f} s against {theirs:.0f} s"
    targets.check("interacting, 100 sites, TeNPy to 1e-2", figure, max(errors) <= 1e-2)


def strong_fields(targets: Targets) -> None:
    pair = qml.sum(*map(qml.Z, range(1, 5))) - 0.5 * qml.X(1) @ qml.X(2)
    for name, rest in (("conserved", pair), ("in the chain", plf.models.ising(5))):
        problem = plf.ThermalProblem(None, 100 * qml.Z(0) + rest, 1.0)
        dense, tensor = (plf.plan(problem, EPSILON, analysis=kind).queries for kind in ("dense", "tensor"))
        targets.check(f"100·Z0 {name}, within 3 times", f"{tensor:,} against {dense:,}", tensor <= 3 * dense)


def transitions(targets: Targets) -> None:
    """Each is past its first-order transition. ΔA must be within its uncertainty, or be refused."""
    for name, model, beta in (
        ("star, 101 sites", Star(100, 43), 5.2),
        ("tilted chain, 160 sites", tilted_chain(80, 0.43), 5.2),
        ("singlet chain, 120 sites", singlet_chain(40, 0.76), 5.2),
        ("singlet chain, 240 sites", singlet_chain(80, 0.76), 5.1),
        ("three-spin model, 36 sites", ThreeSpin(36, 0.3), 0.75),
    ):
        problem = plf.ThermalProblem(0, model.h1, beta)
        try:
            seconds, moments = timed(partial(plf.work_moments, problem, [1]))
        except ValueError as refusal:
            targets.check(name, "refused", "fails a variational check" in str(refusal))
            continue
        exact = (problem.sites * np.log(2) - model.log_partition(beta)) / beta
        error, stated = abs(moments.free_energy_difference - exact), moments.free_energy_uncertainty
        targets.check(name, f"ΔA off by {error:.1e} ± {stated:.1e}, {seconds:.0f} s", error <= stated)


def costs(targets: Targets) -> None:
    for name in COSTS:
        run = in_own_process(__file__, "cost", name)
        figure = ", ".join(f"{key} {value:.3g}" for key, value in run.items())
        met = run["distance"] <= run["bound"] <= EPSILON and run["queries"] < 3e6
        targets.check(name, f"{run['queries']:,} queries; {figure}", met)


def main(names: list[str]) -> None:
    targets = Targets()
    for part in (
        costs,
        against_dense,
        against_lightning,
        against_free_fermions,
        against_tenpy,
        strong_fields,
        transitions,
    ):
        if not names or part.__name__ in names:
            part(targets)
    targets.finish()


if __name__ == "__main__":
    cost(sys.argv[2]) if sys.argv[1:2] == ["cost"] else main(sys.argv[1:])
