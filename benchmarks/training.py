"""What training reaches, for seeds 0 to 2, and the speed of one gradient step."""

from __future__ import annotations

from functools import partial

import numpy as np
import pennylane as qml
import torch
from common import EPSILON, Targets, chain, timed

import pl_fluct as plf

ROUNDING = 1e-6
SLACK = 1.25
"""How far over "about" a time may be."""

# sites, ZZ, options, the target in words, and whether (result, queries, seconds) meets it
CASES = [
    (4, 0.0, {"layers": 2}, "w_l = -1.095735", lambda r, q, s: abs(r.cutoff + 1.095735) < ROUNDING),
    (
        6,
        0.0,
        {"layers": 3},
        "w_l >= -1.7003, about 10 s, 20 queries",
        lambda r, q, s: r.cutoff >= -1.7003 and q <= 20 and s <= 10 * SLACK,
    ),
    (
        8,
        0.0,
        {"layers": 4},
        "w_l >= -2.33, about 60 s",
        lambda r, q, s: r.cutoff >= -2.33 and s <= 60 * SLACK,
    ),
    (4, 0.3, {"ansatz": "dense"}, "w_l = -1.4032", lambda r, q, s: r.cutoff >= r.optimal_cutoff - ROUNDING),
    (4, 0.3, {"layers": 10}, "90% of the gap", lambda r, q, s: r.gap_closed >= 0.9),
    (6, 0.3, {"layers": 6}, "70% of the gap", lambda r, q, s: r.gap_closed >= 0.7),
    (6, 0.3, {"layers": 6, "objective": "amplitude"}, "60 queries", lambda r, q, s: q <= 60),
]


def against_the_ramp(targets: Targets) -> None:
    """The best ramp over a grid of durations, given at least as many gates as the trained circuit."""
    problem = chain(6)
    trained = plf.train_unitary(problem, EPSILON, layers=3, progress=False)
    steps = -(-trained.two_qubit_gates // 10)  # One step has five XX rotations, of two CNOTs each.
    ramps = (
        plf.LinearRamp(problem, time, steps=count)
        for count in range(1, steps + 1)
        for time in np.arange(0.1, 12, 0.1)
    )
    best = max(plf.work_distribution(problem, ramp).cutoff(EPSILON) for ramp in ramps)
    figure = f"{trained.cutoff:.3f} with {trained.two_qubit_gates} CNOTs, {best:.3f} with up to {10 * steps}"
    targets.check("6 sites, beats the ramp", figure, trained.cutoff > best)


def gradient_step(targets: Targets) -> None:
    """The same loss and gradient, with the matrix from the ansatz and from `qml.matrix`."""
    problem = chain(8)
    ansatz = plf.make_ansatz(problem, layers=4)

    def step(through_pennylane: bool) -> torch.Tensor:
        unitary = qml.matrix(ansatz.circuit, wire_order=problem.wires)() if through_pennylane else ansatz
        return torch.autograd.grad(plf.cutoff_loss(problem, unitary, -3.0), ansatz.weights)[0]

    (fast, ours), (slow, theirs) = timed(partial(step, False), 10), timed(partial(step, True), 3)
    figure = f"{slow / fast:.0f}x ({fast * 1e3:.0f} ms against {slow:.2f} s)"
    targets.check(
        "8 sites, one step 5x faster than qml.matrix",
        figure,
        slow >= 5 * fast and torch.allclose(ours, theirs),
    )


def main() -> None:
    targets = Targets()
    plf.train_unitary(chain(2), EPSILON, steps=1, progress=False)  # Imports are not timed.
    for sites, zz, options, words, meets in CASES:
        for seed in range(3):
            problem = chain(sites, zz)
            seconds, result = timed(
                partial(plf.train_unitary, problem, EPSILON, seed=seed, progress=False, **options)
            )
            queries = plf.plan(problem, EPSILON, unitary=result.unitary).queries
            figure = (
                f"w_l {result.cutoff:.6f}, gap {result.gap_closed:.1%}, {queries} queries, {seconds:.0f} s"
            )
            name = f"{'interacting' if zz else 'chain'}, {sites} sites, {options}, seed {seed}, {words}"
            targets.check(name, figure, meets(result, queries, seconds))
    against_the_ramp(targets)
    gradient_step(targets)
    targets.finish()


if __name__ == "__main__":
    main()
