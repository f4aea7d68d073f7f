"""Direct plans, for seeds 0 to 2: their CNOTs, read back from OpenQASM, and their gates run one by one.

Arguments select rows by name, or the parts `random`, `fermions`, `perturbed` and `refusals`. Each row's run
has a process of its own, so that its peak memory is its own. Time and memory are for reaching the plan.
"""

from __future__ import annotations

import re
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pennylane as qml
from common import EPSILON, Targets, in_own_process, peak_memory, report_to_parent, timed
from pennylane.operation import Operator

import pl_fluct as plf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import large_reference
import reference

SEEDS = range(3)
LARGEST_VECTOR = 10
LEEWAY = 1.25
"""The times are "about" their targets."""
SECONDS = {30: 20, 100: 60, 1000: 300}
GATES = {"rx": qml.RX, "ry": qml.RY, "rz": qml.RZ, "h": qml.Hadamard, "x": qml.PauliX, "cx": qml.CNOT}


def ising_on(sites: int, bonds: list[tuple[int, int]]) -> Operator:
    return qml.sum(*(qml.Z(j) for j in range(sites)), *(-0.5 * qml.X(a) @ qml.X(b) for a, b in bonds))


def grid(rows: int, columns: int) -> Operator:
    sites = rows * columns
    across = [(j, j + 1) for j in range(sites) if (j + 1) % columns]
    return ising_on(sites, across + [(j, j + columns) for j in range(sites - columns)])


MODELS = {
    "ising": plf.models.ising,
    "interacting": partial(plf.models.ising, zz=0.3),
    "heisenberg": partial(plf.models.xxz, anisotropy=1, field=0),
    "ring": lambda sites: ising_on(sites, [(j, (j + 1) % sites) for j in range(sites)]),
    "ladder": lambda sites: grid(2, sites // 2),
    "square": lambda sites: grid(round(sites**0.5), round(sites**0.5)),
    "h2": lambda _: plf.models.h2(),
}


class Row(NamedTuple):
    """The model and the sites begin its name."""

    most_cnots: int
    beta: float = 1.0
    epsilon: float = EPSILON
    connectivity: str = "all"


ROWS = {
    "ising-6": Row(36),
    "ising-30": Row(280),
    "ising-100": Row(900),
    "ising-1000": Row(8_000),
    "interacting-6": Row(100),
    "interacting-30": Row(1_000),
    "interacting-100": Row(5_000),
    "interacting-1000": Row(28_000, epsilon=0.05),
    "heisenberg-30": Row(1_100),
    "interacting-30-cold": Row(1_000, beta=10.0, epsilon=0.05),
    "ring-10": Row(172),
    "ladder-10": Row(340),
    "square-9": Row(486, beta=0.5),
    "h2-4": Row(70, beta=10.0),
    "ising-30-line": Row(420, connectivity="line"),
    "interacting-30-line": Row(1_300, connectivity="line"),
}


def read_back(plan: plf.Plan) -> list[Operator]:
    """The gates of the plan's OpenQASM."""
    gates, wires = [], plan.wires.tolist()
    for name, angle, qubits in re.findall(r"^(\w+)(?:\((.*)\))? (q\[.*\]);$", plf.to_openqasm(plan), re.M):
        if name != "qreg":
            own = [wires[int(number)] for number in re.findall(r"\d+", qubits)]
            gates.append(GATES[name](*([float(angle)] if angle else []), wires=own))
    return gates


def dense_distance(plan: plf.Plan, h1: Operator, gates: list[Operator]) -> float:
    state = reference.final_state(gates, plan.wires)
    exact = reference.thermofield(reference.dense(h1, plan.system_wires), plan.problem.beta).ravel()
    return float(np.linalg.norm(state - np.vdot(exact, state) * exact))


def tensor_distance(plan: plf.Plan, h1: Operator, gates: list[Operator]) -> float:
    """From a state that is cooled apart. The gates that were read back must give the same energy too."""
    result, tape = plf.run(plan, device="fluct.tensor"), qml.tape.QuantumScript(gates, [qml.expval(h1)])
    [energy] = qml.execute([tape], qml.device("fluct.tensor", wires=plan.chain_wires))
    if abs(energy - result.expval(h1)) > 1e-3:
        raise AssertionError(f"The gates give the energy {energy}, and the plan {result.expval(h1)}.")
    return result.trace_distance


def measure(name: str, seed: int) -> None:
    (model, sites, *_), row = name.split("-"), ROWS[name]
    h1 = MODELS[model](int(sites))
    options = {"method": "direct", "connectivity": row.connectivity, "seed": seed}
    seconds, plan = timed(lambda: plf.thermal_plan(h1, row.beta, row.epsilon, **options))
    figures = {"seconds": seconds, "planning_memory": peak_memory(), "bound": plan.error_bound}
    gates = read_back(plan)
    place = {wire: 2 * (number % int(sites)) + number // int(sites) for number, wire in enumerate(plan.wires)}
    reaches = [abs(place[gate.wires[0]] - place[gate.wires[1]]) for gate in gates if gate.name == "CNOT"]
    distance = (dense_distance if int(sites) <= LARGEST_VECTOR else tensor_distance)(plan, h1, gates)
    depth = plan.resources().two_qubit_depth
    report_to_parent(cnots=len(reaches), reach=max(reaches), depth=depth, distance=distance, **figures)


def check_row(targets: Targets, name: str) -> None:
    row, sites = ROWS[name], int(name.split("-")[1])
    for seed in SEEDS:
        run = in_own_process(__file__, "measure", name, seed)
        figure = "{cnots:,} CNOTs, depth {depth:,}; {seconds:.0f} s, {planning_memory:.1f} GB; "
        figure += "distance {distance:.5f} of {bound:.5f}"
        is_right = run["distance"] <= run["bound"] <= row.epsilon and (
            row.connectivity == "all" or run["reach"] == 1
        )
        is_quick = run["planning_memory"] <= 2 and run["seconds"] <= LEEWAY * SECONDS.get(sites, np.inf)
        met = run["cnots"] <= row.most_cnots and is_right and is_quick
        targets.check(f"{name}, seed {seed}, at most {row.most_cnots:,}", figure.format(**run), met)


def random(targets: Targets) -> None:
    """Complex chains with an offset, of 5 to 10 sites."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        h1 = reference.random_hamiltonian(rng, [f"site {j}" for j in range(5 + seed)])
        seconds, plan = timed(
            partial(plf.thermal_plan, h1, rng.uniform(0.5, 1.5), method="direct", seed=seed)
        )
        distance = dense_distance(plan, h1, read_back(plan))
        cost = plan.resources().two_qubit_gates
        figure = f"{cost} CNOTs, {seconds:.0f} s, {distance:.6f} of {plan.error_bound:.6f}"
        targets.check(f"a random chain of {5 + seed}", figure, distance <= plan.error_bound <= EPSILON)


def fermions(targets: Targets) -> None:
    """A disordered XY chain of 300 sites."""
    chain = large_reference.XYChain(300, 0)
    seconds, plan = timed(lambda: plf.thermal_plan(chain.h1, 1.0, method="direct"))
    print(
        f"       {plan.resources().two_qubit_gates:,} CNOTs in {seconds:.0f} s, bound {plan.error_bound:.5f}"
    )
    result = plf.run(plan)
    for name, found, exact in [
        ("energy", result.expval_with_interval(chain.h1), chain.energy(1.0)),
        ("heat capacity", result.heat_capacity(), chain.heat_capacity(1.0)),
        ("entropy", result.entropy(), chain.entropy(1.0)),
        ("entropy of four sites", result.entropy(range(148, 152)), chain.entropy(1.0, range(148, 152))),
        (
            "⟨Z150·Z151⟩",
            result.expval_with_interval(qml.Z(150) @ qml.Z(151)),
            chain.zz_correlation(1.0, 150, 151, [0])[0].real,
        ),
    ]:
        figure = f"{found:.5f} in [{found.low:.5f}, {found.high:.5f}], against {exact:.5f}"
        targets.check(f"free fermions, {name}", figure, found.low <= exact <= found.high)


def perturbed(targets: Targets) -> None:
    """A field 0.5·X on the middle site of the interacting chain of 30, from that chain's thermal state."""
    h0 = MODELS["interacting"](30)
    problem, u0 = (
        plf.ThermalProblem(h0, h0 + 0.5 * qml.X(15), 1.0),
        plf.thermal_plan(h0, 1.0, method="direct"),
    )
    for evolution in ("exact", "trotter"):
        planning, plan = timed(partial(plf.plan, problem, 0.05, u0=u0, evolution=evolution))
        running, result = timed(partial(plf.run, plan))
        figure = (
            f"{plan.queries} queries in {plan.rounds} rounds, {plan.resources().two_qubit_gates} CNOTs; plan "
            f"{planning:.0f} s, run {running:.0f} s; {result.trace_distance:.4f} of {plan.error_bound:.4f}"
        )
        targets.check(
            f"a perturbed chain, {evolution}", figure, result.trace_distance <= plan.error_bound <= 0.05
        )


def refusals(targets: Targets) -> None:
    """Within about a minute."""
    problems = {
        "4×4": (grid(4, 4), 1.0),
        "6×6": (grid(6, 6), 1.0),
        "four Hubbard sites": (plf.models.hubbard(4, hopping=1.0, coulomb=4.0), 1.0),
        "a cold chain of 30": (MODELS["heisenberg"](30), 10.0),
    }

    def refusal(h1: Operator, beta: float) -> str:
        try:
            return repr(plf.thermal_plan(h1, beta, method="direct"))
        except ValueError as error:
            return str(error)

    for name, problem in problems.items():
        seconds, message = timed(partial(refusal, *problem))
        targets.check(name, f"{seconds:.0f} s; {message}", seconds <= LEEWAY * 60)


PARTS = {part.__name__: part for part in (random, fermions, perturbed, refusals)}


def main(names: list[str]) -> None:
    targets = Targets()
    for name in names or [*ROWS, *PARTS]:
        if name in PARTS:
            PARTS[name](targets)
        else:
            check_row(targets, name)
    targets.finish()


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        measure(sys.argv[2], int(sys.argv[3]))
    else:
        main(sys.argv[1:])
