"""fluct.qubit against lightning.qubit and against BLAS, and the templates against a circuit by hand."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pennylane as qml
import scipy.linalg
from common import EPSILON, Targets, chain, in_own_process, report_to_parent, timed

import pl_fluct as plf

SAME_ENERGY = 1e-9
"""Two simulators of one circuit differ by rounding alone."""


def energy(plan: plf.Plan, device: str, circuit: Callable[[], object] | None = None) -> qml.QNode:
    """The QNode that every comparison runs."""
    h1 = plan.problem.h1

    @qml.qnode(qml.device(device, wires=plan.wires))
    def node() -> qml.measurements.ExpectationMP:
        if circuit:
            circuit()
        else:
            plf.ThermalStatePrep(plan)
        return qml.expval(h1)

    return node


def by_hand(plan: plf.Plan, unitary: np.ndarray | None) -> Callable[[], None]:
    """The same circuit for the Ising chain in plain gates, with every matrix worked out beforehand."""
    system, copy, [ancilla] = list(plan.system_wires), list(plan.copy_wires), plan.ancilla_wires
    h0, h1 = (qml.matrix(h, wire_order=system) for h in (plan.problem.h0, plan.problem.h1))
    forward = scipy.linalg.expm(1j * plan.step * h1), scipy.linalg.expm(-1j * plan.step * h0.conj())
    matrices = {1: forward, -1: tuple(np.ascontiguousarray(matrix.conj().T) for matrix in forward)}
    tilt = 2 * np.arctan(np.exp(plan.problem.beta))

    def query(value: int, sign: int) -> None:
        for matrix, wires in zip(matrices[sign], (system, copy), strict=True):
            qml.ControlledQubitUnitary(matrix, [ancilla, *wires], control_values=[value])

    def prepare() -> None:
        for pair in zip(system, copy, strict=True):
            qml.RY(tilt, pair[0])
            qml.CNOT(pair)
        if unitary is not None:
            qml.QubitUnitary(unitary, system)
        for index, angles in enumerate(plan.angles):
            if index:
                query(*((0, 1) if index % 2 else (1, -1)))
            qml.Rot(*angles, ancilla)

    def unprepare() -> None:
        for index, angles in reversed(list(enumerate(plan.angles))):
            qml.Rot(*-angles[::-1], ancilla)
            if index:
                query(*((0, -1) if index % 2 else (1, 1)))
        if unitary is not None:
            qml.QubitUnitary(unitary.conj().T, system)
        for pair in zip(system, copy, strict=True):
            qml.CNOT(pair)
            qml.RY(-tilt, pair[0])

    def circuit() -> None:
        prepare()
        for success, start, repeats in plan.filter.schedule.stages():
            for _ in range(repeats):
                qml.PhaseShift(-success, ancilla)
                unprepare()
                zeros = [0] * (len(plan.wires) - 1)
                qml.ControlledQubitUnitary(np.diag([np.exp(1j * start), 1]), plan.wires, control_values=zeros)
                prepare()
        if unitary is not None:
            qml.QubitUnitary(unitary.conj(), copy)

    return circuit


def compare(targets: Targets, sites: int, optimal: bool, factor: int) -> None:
    """The same QNode on both devices, and the circuit by hand on lightning."""
    problem = chain(sites)
    unitary = plf.optimal_unitary(problem, EPSILON) if optimal else None
    plan = plf.plan(problem, EPSILON, unitary=unitary)
    name = f"{sites} sites, {'optimal' if optimal else 'identity'}"
    nodes = [energy(plan, "lightning.qubit"), energy(plan, "fluct.qubit")]
    nodes.append(energy(plan, "lightning.qubit", by_hand(plan, unitary)))
    # The three take turns, so that a change in the machine's load falls on all alike.
    turns = [[timed(node, 2) for node in nodes] for _ in range(5)]
    (slow, expected), (fast, found), (manual, written) = map(min, zip(*turns, strict=True))
    figure = f"{slow / fast:.0f}x ({fast * 1e3:.1f} ms against {slow:.2f} s)"
    targets.check(
        f"{name}, {factor}x lightning.qubit",
        figure,
        slow / fast >= factor and abs(found - expected) < SAME_ENERGY,
    )
    figure = f"{slow:.2f} s against {manual:.2f} s"
    targets.check(
        f"{name}, no slower than by hand", figure, slow <= manual and abs(written - expected) < SAME_ENERGY
    )


def against_blas(targets: Targets) -> None:
    """Eleven sites, against the linear algebra that no simulator of this kind can avoid."""
    problem = chain(11)
    matrix = problem.h1.sparse_matrix(wire_order=problem.wires).toarray().real
    full = matrix * (1 + 1j)
    floor = timed(partial(np.linalg.eigh, matrix), 2)[0] + 4 * timed(lambda: full @ full, 2)[0]
    for name, unitary in (("identity", None), ("optimal", plf.optimal_unitary(problem, EPSILON))):
        seconds = timed(energy(plf.plan(problem, EPSILON, unitary=unitary), "fluct.qubit"), 2)[0]
        figure = f"{seconds / floor:.1f}x ({seconds:.1f} s against {floor:.1f} s)"
        targets.check(
            f"11 sites, {name}, within 4x of a real eigh and four products", figure, seconds <= 4 * floor
        )


def one_size(sites: int) -> None:
    """Plan with 𝒰_opt, run and verify."""
    problem = chain(sites)
    plf.prepare(chain(1), EPSILON)  # Imports are not timed.
    planning, plan = timed(lambda: plf.plan(problem, EPSILON, unitary=plf.optimal_unitary(problem, EPSILON)))
    running, result = timed(lambda: plf.run(plan))
    verifying, distance = timed(lambda: result.trace_distance)
    report_to_parent(
        plan=planning,
        run=running,
        verify=verifying,
        distance=distance,
        bound=plan.error_bound,
        queries=plan.queries,
    )


def main() -> None:
    targets = Targets()
    # A child inherits its parent's peak memory, so these come first.
    print("sites  queries  plan (s)  run (s)  verify (s)  memory (GB)  trace distance")
    for sites in range(4, 13):
        run = in_own_process(__file__, sites)
        row = "{queries:7}  {plan:8.2f}  {run:7.3f}  {verify:10.3f}  {memory:11.2f}  {distance:14.5f}"
        print(f"{sites:5}  {row.format(**run)}", flush=True)
    sound = run["distance"] <= run["bound"] <= EPSILON
    targets.check(
        "12 sites planned, run and verified under 8 GB",
        f"{run['memory']:.1f} GB",
        run["memory"] < 8 and sound,
    )
    compare(targets, 6, optimal=False, factor=100)
    compare(targets, 8, optimal=True, factor=20)
    against_blas(targets)
    targets.finish()


if __name__ == "__main__":
    if sys.argv[1:]:
        one_size(int(sys.argv[1]))
    else:
        main()
