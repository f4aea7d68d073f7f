"""The objectives, as differentiable torch functions of 𝒰."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pennylane as qml
import torch
from scipy.optimize import brentq

from pl_fluct import _checks, _wires
from pl_fluct._linalg import dagger
from pl_fluct.backends import Backend, checked_seed
from pl_fluct.circuits.capture import record
from pl_fluct.circuits.exponentials import rewritten
from pl_fluct.hamiltonians import convert, pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.problem import ThermalProblem
from pl_fluct.templates.thermofield_prep import ThermoFieldPrep
from pl_fluct.training.ansatze.base import COMPLEX, Ansatz
from pl_fluct.work.distribution import resolution, tail_limit, work_matrix

_TINY = 1e-300


class Landscape:
    """The reverse weights q(n, m) as a function of 𝒰, in ascending order of work without the offset."""

    def __init__(self, problem: ThermalProblem) -> None:
        initial, target = problem.initial.spectrum, problem.target.spectrum
        work = work_matrix(problem).ravel()
        order = np.argsort(work)
        self.beta, self.free_energy = problem.beta, problem.centred_free_energy_difference
        self.work, self.resolution = work[order], resolution(problem)
        self._order = torch.tensor(order)
        self._start = torch.tensor(initial.vectors, dtype=COMPLEX)
        self._end = torch.tensor(np.sqrt(target.populations(problem.beta))[:, None] * dagger(target.vectors))

    def weights(self, unitary: Any) -> torch.Tensor:
        """q for an ansatz or a matrix."""
        if isinstance(unitary, Ansatz):
            size: tuple[int, ...] = (2 ** len(unitary.wires),) * 2
        elif isinstance(unitary, torch.Tensor | np.ndarray):
            size = tuple(unitary.shape)
        else:
            raise TypeError(f"`unitary` must be an Ansatz or a matrix, but is {_checks.show(unitary)}.")
        if size != tuple(self._start.shape):
            raise ValueError(f"`unitary` must have shape {tuple(self._start.shape)}, but has {size}.")
        if isinstance(unitary, Ansatz):
            driven = unitary.act(self._start)
        else:
            driven = torch.as_tensor(unitary).to(COMPLEX) @ self._start
        if self._end.is_complex():
            parts = torch.view_as_real(self._end @ driven)
        else:
            parts = self._end @ torch.view_as_real(driven).flatten(1)
        return parts.reshape(-1, 2).square().sum(dim=1).index_select(0, self._order)

    def cutoff(self, weights: torch.Tensor, epsilon: float) -> float:
        """The true largest cutoff."""
        running = np.cumsum(weights.detach().numpy())
        return float(self.work[np.searchsorted(running, tail_limit(epsilon), side="right")])

    def tail_loss(self, weights: torch.Tensor, target: float, slope: float = 1.0) -> torch.Tensor:
        """ln Σ_{w<t} q·(1 + slope·β(t − w))."""
        count = int(np.searchsorted(self.work, target - self.resolution))
        return torch.log(
            weights[:count] @ torch.tensor(1 + slope * self.beta * (target - self.work[:count])) + _TINY
        )

    def _limit(self, weights: Any, knee: Any, count: int) -> tuple[Any, Any]:
        """For the filter min(1, e^{−β(w−t)/2}): 1 − F, and Σq·g² with g its ratio to the exponential."""
        library = torch if isinstance(weights, torch.Tensor) else np
        lost = -library.expm1(self.beta * (library.asarray(self.work[:count]) - knee) / 2)
        first, second = weights[:count] @ lost, weights[:count] @ lost**2
        kept = weights[:count] @ (1 - lost) ** 2 + weights[count:].sum() + _TINY
        return (second - first**2) / kept, kept

    def amplitude_loss(self, weights: torch.Tensor, epsilon: float) -> torch.Tensor:
        """−ln of the limit filter's amplitude, with its knee t as high as ε allows."""
        values = weights.detach().numpy()

        def excess(knee: float) -> float:
            return float(self._limit(values, knee, int(np.searchsorted(self.work, knee)))[0]) - epsilon**2

        # Walk up from the cutoff, where the error is small, so that the first crossing is the one found.
        stride = max(float(np.ptp(self.work)) / 16, _TINY)
        low = high = self.cutoff(weights, epsilon)
        while excess(high) <= 0:
            if high >= self.work[-1]:
                return 0 * weights.sum()
            low, high = (
                high,
                min(high + min(stride, 8 / self.beta if self.beta else math.inf), float(self.work[-1])),
            )
        root = brentq(excess, low, high, xtol=1e-14 * stride)
        count = int(np.searchsorted(self.work, root))

        # One Newton step from the root moves nothing, and carries the implicit derivative of t.
        with torch.enable_grad():
            probe = torch.tensor(root, dtype=torch.float64, requires_grad=True)
            [slope] = torch.autograd.grad(self._limit(weights.detach(), probe, count)[0], probe)
        missed = self._limit(weights, root, count)[0]
        knee = root - (missed - missed.detach()) / slope.clamp(min=_TINY)
        return self.beta * (self.free_energy - knee) / 2 - torch.log(self._limit(weights, knee, count)[1]) / 2


@lru_cache(maxsize=1)
def landscape(problem: ThermalProblem) -> Landscape:
    """The landscape of a problem; the latest is kept, for a user's own loop."""
    return Landscape(problem)


def cutoff_loss(problem: ThermalProblem, unitary: Any, target: float) -> torch.Tensor:
    """ln Σ_{w<t} q(w)·(1 + β(t − w)), the smooth stand-in for the cutoff. It diagonalises.

    Once it is below ln (ε/6)², the cutoff has reached the target t. Raise t in stages: one that is out of
    reach makes the cutoff worse.

    Args:
        problem: The problem.
        unitary: An `Ansatz`, or a unitary matrix as a torch tensor.
        target: t.

    >>> problem = plf.ThermalProblem(None, plf.models.ising(3), beta=1.0)
    >>> ansatz = plf.make_ansatz(problem, layers=2, seed=0)
    >>> plf.cutoff_loss(problem, ansatz, target=-2.0).backward()
    >>> ansatz.weights.grad.shape
    torch.Size([60])
    """
    _checks.instance("problem", problem, ThermalProblem)
    ground = landscape(problem)
    return ground.tail_loss(ground.weights(unitary), _checks.real("target", target) - problem.work_offset)


def amplitude_loss(problem: ThermalProblem, unitary: Any, epsilon: float) -> torch.Tensor:
    """−ln of the success amplitude of the limit filter min(1, e^{−β(w−t)/2}). It diagonalises.

    t is as high as the error ε allows. No series does much better, so this is about ln(4·rounds/π).
    `unitary` is as for `cutoff_loss`.
    """
    _checks.instance("problem", problem, ThermalProblem)
    ground = landscape(problem)
    return ground.amplitude_loss(ground.weights(unitary), _checks.fraction("epsilon", epsilon))


class MeanWork:
    """A QNode for ⟨W⟩ after 𝒰, on a device that is opened once."""

    def __init__(
        self, problem: ThermalProblem, device: Any, shots: int | None, diff_method: str, seed: int | None
    ) -> None:
        _checks.instance("problem", problem, ThermalProblem)
        problem.require_qubits("The mean work as a circuit")
        _checks.choice("diff_method", diff_method, ("best", "backprop", "adjoint", "parameter-shift"))
        backend, sites = Backend.resolve(device), problem.sites
        backend.check_installed()
        self.shots = backend.shots_for(shots)
        self._wires, self._offset = problem.wires, problem.work_offset
        wires = problem.wires + _wires.copies(problem.wires)
        opened = backend.open(wires, checked_seed(seed))
        self._place = opened.place
        placed = [opened.place[wire] for wire in wires]
        with qml.QueuingManager.stop_recording():
            start = ThermoFieldPrep(problem.initial, problem.beta, placed[:sites], placed[sites:])
        terms = pauli.work_terms(problem.initial.terms, problem.target.terms, sites)
        work = convert.to_operator(Hamiltonian.from_terms(2 * sites, terms), placed)

        def circuit(operations: list[Any]) -> Any:
            for operation in [start, *operations]:
                qml.apply(operation)
            return qml.expval(work)

        self._node = qml.QNode(
            circuit, opened.device, interface="torch", diff_method=diff_method, shots=self.shots
        )

    def __call__(self, unitary: Any) -> torch.Tensor:
        function = unitary.circuit if isinstance(unitary, Ansatz) else unitary
        operations = [] if unitary is None else record("unitary", function, self._wires)
        _wires.check_within("unitary", (wire for op in operations for wire in op.wires), self._wires)
        with qml.QueuingManager.stop_recording():
            operations = [gate for operation in operations for gate in rewritten("unitary", operation)]
            if any(wire != self._place[wire] for wire in self._wires):
                operations = [operation.map_wires(self._place) for operation in operations]
        # PennyLane turns lightning's result into torch's default type, which would round it to 7 digits.
        default = torch.get_default_dtype()
        torch.set_default_dtype(torch.float64)
        try:
            return torch.as_tensor(self._node(operations), dtype=torch.float64) + self._offset
        finally:
            torch.set_default_dtype(default)


def mean_work(
    problem: ThermalProblem,
    unitary: Any,
    *,
    device: Any = "lightning.qubit",
    shots: int | None = None,
    diff_method: str = "best",
    seed: int | None = None,
) -> torch.Tensor:
    """⟨w⟩ = tr(H1·𝒰ρ0𝒰†) − tr(H0·ρ0), measured by a QNode on 2n wires. H1 is never diagonalised.

    It is at least ΔA, and least for the unitary that keeps the order of the levels.

    Args:
        problem: The problem.
        unitary: An `Ansatz`, an operator or a quantum function.
        device: As for `run`.
        shots: Shots for each circuit; none by default.
        diff_method: `"best"`, `"backprop"`, `"adjoint"` or `"parameter-shift"`.
        seed: Seeds the shots.
    """
    return MeanWork(problem, device, shots, diff_method, seed)(unitary)
