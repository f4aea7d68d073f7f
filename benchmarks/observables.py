"""Observables at 40 sites against free fermions, and a six-site Boltzmann machine."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import scipy.linalg
import torch
from common import Targets, timed

import pl_fluct as plf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from large_reference import XYChain


def forty_sites(targets: Targets) -> None:
    chain = XYChain(40, seed=0)
    beta, times = 0.5, np.linspace(0, 3, 7)
    result = plf.run(plf.thermal_plan(chain.h1, beta, 0.005, layers=2, progress=False))
    for name, measure, exact in (
        ("energy", lambda: result.expval_with_interval(chain.h1), chain.energy(beta)),
        ("heat capacity", result.heat_capacity, chain.heat_capacity(beta)),
        ("entropy", result.entropy, chain.entropy(beta)),
        ("entropy of 4 sites", lambda: result.entropy(range(18, 22)), chain.entropy(beta, range(18, 22))),
    ):
        seconds, value = timed(measure)
        targets.check(name, f"{value} against {exact:.6g}, {seconds:.1f} s", value.low <= exact <= value.high)
    seconds, found = timed(lambda: result.correlation(qml.Z(21), qml.Z(20), times))
    errors = np.abs(found - chain.zz_correlation(beta, 21, 20, times))
    figure = f"off by {errors.max():.1e}, radius {found.radius.max():.1e}, {seconds:.0f} s"
    targets.check("correlation", figure, bool(np.all(errors <= found.radius)))


def learn(seed: int) -> float:
    """The largest error of a coupling that is learned from exact expectation values."""
    words = [*map(qml.Z, range(6)), *map(qml.X, range(6)), *(qml.Z(j) @ qml.Z(j + 1) for j in range(5))]
    true = np.random.default_rng(seed).uniform(-0.8, 0.8, len(words))
    matrices = np.array([qml.matrix(word, wire_order=range(6)).real for word in words])
    state = scipy.linalg.expm(-np.tensordot(true, matrices, 1))
    data = torch.tensor(np.tensordot(matrices, state / np.trace(state)))
    couplings = torch.zeros(len(words), dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([couplings], max_iter=40, line_search_fn="strong_wolfe")

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        value = (plf.thermal_expval(qml.Hamiltonian(couplings, words), words, 1.0) - data).square().sum()
        value.backward()
        return value.detach()

    optimiser.step(loss)
    return float(np.abs(couplings.detach().numpy() - true).max())


def boltzmann_machine(targets: Targets) -> None:
    for seed in range(3):
        seconds, error = timed(lambda seed=seed: learn(seed))
        targets.check(
            f"17 couplings, seed {seed}", f"{error:.1e} in {seconds:.0f} s", error <= 0.01 and seconds <= 70
        )


if __name__ == "__main__":
    found = Targets()
    for part in (boltzmann_machine, forty_sites):
        part(found)
    found.finish()
