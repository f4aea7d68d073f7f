"""`thermal_expval`: a thermal expectation value that torch can differentiate.

With the response G of `results.observables.response`, d⟨O⟩ = tr(G·d(βH1)) + tr(ρ·dO).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
import pennylane as qml
import torch
from pennylane.wires import Wires

from pl_fluct import _checks, _wires
from pl_fluct._limits import MAX_DENSE_SITES
from pl_fluct.backends.backend import DEFAULT_DEVICE, Backend
from pl_fluct.compiling.compiled import CompilerOptions
from pl_fluct.compiling.compiler import OutOfReachError
from pl_fluct.differentiable.terms import TrainableTerm, trainable_terms, warn_if_all_dropped, warn_if_dropped
from pl_fluct.execution.prepare import run
from pl_fluct.hamiltonians import live_tensors, pauli
from pl_fluct.hamiltonians.convert import is_matrix, to_hamiltonian, wires_of
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.sectors.sector import Sector, named_wires
from pl_fluct.planning.direct_planner import direct_plan
from pl_fluct.planning.moments import default_source
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.planner import plan
from pl_fluct.planning.tables import METHODS
from pl_fluct.problem import ThermalProblem, with_initial
from pl_fluct.results.observables import response
from pl_fluct.results.observables.sources import as_matrix
from pl_fluct.results.result import Result
from pl_fluct.results.sector_result import SectorResult
from pl_fluct.results.stochastic_result import StochasticResult
from pl_fluct.results.tensor_result import TensorResult
from pl_fluct.starts.result import Start

_EPSILON, _DIRECT_EPSILON = 1e-4, 0.005
"""The defaults. Few states compile to the first."""


@lru_cache(maxsize=1)
def _prepared(
    problem: ThermalProblem, epsilon: float, device: Any, start: Start | None, method: str
) -> Result:
    """The latest state is kept, for the other observables of the same step of training.

    A simulator's time hardly depends on the queries, so the plan is one that is quick to make.
    """
    backend = Backend.resolve(device)
    if backend.shots is not None or not backend.is_ideal:
        raise ValueError(f"`device` must be a simulator that runs without shots, but is {backend.name!r}.")
    if method != "filter":
        try:
            compiled = direct_plan(problem, epsilon, CompilerOptions(steps=0))
        except OutOfReachError:
            if method == "direct":
                raise
        else:
            if compiled.interrupted:
                raise KeyboardInterrupt
            return run(compiled, device=backend)
    is_small = problem.target.can_diagonalise
    series = "smooth" if is_small and backend.name == DEFAULT_DEVICE else "fitted"
    # A value with no error bar should have no scatter, so random vectors are the last resort here.
    analysis = None if is_small else default_source(problem, epsilon, needs_networks=True).name

    def planned(h0: Any, unitary: Any = None) -> Plan:
        own = with_initial(problem, h0)
        return plan(own, epsilon, unitary=unitary, series=series, amplification="none", analysis=analysis)

    if start is not None:
        chosen = planned(start.problem.initial, start.unitary)
    elif is_small:
        chosen = planned(0)
    else:  # From infinite temperature or from H1's fields, whichever succeeds more often.
        chosen = max(planned(0), planned(None), key=lambda made: made.log_success)
    result = run(chosen, device=backend, seed=0)
    if isinstance(result, StochasticResult):
        _checks.warn(
            f"This value comes from {result.draws} random vectors, whose scatter is far above `epsilon`: the "
            f"energy is {result.expval(problem.target)!r}. The same vectors serve every call."
        )
    return result


def _as_operator(term: TrainableTerm, system: Wires) -> Hamiltonian:
    if term.word is None:
        raise ValueError(
            f"Past {MAX_DENSE_SITES} sites, only the coefficients of Pauli words can be trainable, but "
            f"there is a trainable matrix on the wires {term.wires.tolist()}."
        )
    return to_hamiltonian("h1", term.word, system)


def _gradient(term: TrainableTerm, matrix: np.ndarray, problem: ThermalProblem) -> np.ndarray:
    """That of Re tr(matrix·operator) in the term's tensor, by torch's convention for complex numbers.

    The matrix is on the states of any sector.
    """
    system, sector = problem.wires, problem.subspace
    if sector is not None and (term.word is not None or problem.sites > MAX_DENSE_SITES):
        own = _as_operator(term, system)
        return np.asarray(
            (own.block(sector.states).multiply(matrix.T).sum() + own.offset * np.trace(matrix)).real
        )
    if term.word is None:
        return np.asarray(qml.math.reduce_dm(problem.target.embedded(matrix), system.indices(term.wires)))
    word = pauli.word((system.index(label), letter) for label, letter in term.word.items())
    return np.asarray(pauli.to_sparse({word: 1.0}, len(system)).multiply(matrix.T).sum().real)


def _gradients(
    result: Result,
    observables: Sequence[Hamiltonian],
    of_h1: Sequence[TrainableTerm],
    of_observables: Sequence[Sequence[TrainableTerm]],
    weights: np.ndarray,
) -> list[Any]:
    """Those of Σ weight·⟨observable⟩: in β, in the terms of H1, and in the terms of each observable."""
    problem, system = result.plan.problem, result.plan.system_wires
    h1, beta = problem.target, problem.beta
    weighted = list(zip(weights, observables, strict=True))
    own = [(weight, term) for weight, terms in zip(weights, of_observables, strict=True) for term in terms]
    if problem.sites > MAX_DENSE_SITES and isinstance(result, TensorResult | StochasticResult):
        words = ((word, weight * value) for weight, one in weighted for word, value in one.terms.items())
        total = Hamiltonian.from_terms(problem.sites, pauli.total(words))
        changes = [h1, *(_as_operator(term, system) for term in of_h1)]
        in_beta, *in_h1 = response.network_response(cast(Any, result._source), h1, beta, total, changes)
        direct = [weight * result.expval(_as_operator(term, system)) for weight, term in own]
        return [in_beta, *(beta * value for value in in_h1), *direct]
    if problem.subspace is None:
        state = result.density_matrix
        matrix = response.response_matrix(state, h1, beta, sum(w * as_matrix(one) for w, one in weighted))
        in_beta = np.vdot(matrix, h1.matrix()).real
    else:
        states = problem.subspace.states
        if isinstance(result, SectorResult):
            state = result._accepted.density_matrix
        else:
            state = result.density_matrix[np.ix_(states, states)]
        matrix = response.response_matrix(state, h1, beta, sum(w * one.block(states) for w, one in weighted))
        in_beta = h1.block(states).multiply(matrix.T).sum().real
    return [
        in_beta,
        *(beta * _gradient(term, matrix, problem) for term in of_h1),
        *(weight * _gradient(term, state, problem) for weight, term in own),
    ]


class _Measured(torch.autograd.Function):
    """Values that have been measured already, with a function that gives their gradients."""

    @staticmethod
    def forward(
        ctx: Any, values: np.ndarray, gradients: Callable[..., list[Any]], *inputs: torch.Tensor
    ) -> torch.Tensor:
        ctx.gradients = gradients
        ctx.kinds = [(tensor.dtype, tensor.device, tensor.shape) for tensor in inputs]
        return torch.tensor(values, dtype=torch.float64)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        if torch.is_grad_enabled():
            raise ValueError("`thermal_expval` has first derivatives only, so `create_graph` must be False.")
        tensors = []
        for value, (kind, place, shape) in zip(ctx.gradients(weights.numpy()), ctx.kinds, strict=True):
            entries = np.array(value if kind.is_complex else np.real(value))
            tensors.append(torch.tensor(entries, dtype=kind, device=place).reshape(shape))
        return None, None, *tensors


def thermal_expval(
    h1: Any,
    observable: Any,
    beta: Any,
    *,
    epsilon: float | None = None,
    device: Any = None,
    start: Start | None = None,
    method: str = "filter",
    sector: Sector | None = None,
) -> torch.Tensor:
    """⟨observable⟩ in the thermal state of H1, as a torch value that is differentiable in H1 and in β.

    The value comes from a certified circuit. Its gradient comes from real-time correlators in the same
    prepared state, with no further plan, and is off by about β·ε times the norms of the two operators.

    Args:
        h1: The Hamiltonian, whose coefficients or matrix may be torch tensors.
        observable: A Hermitian operator, or a list of them, which gives a vector from one state. Its own
            coefficients may be trainable too.
        beta: The inverse temperature, as a number or a torch tensor.
        epsilon: The trace distance allowed: by default 1e-4, or 0.005 for `method="direct"`.
        device: As for `run`. It must run without shots.
        start: From `choose_start`, for the H0 and 𝒰 of a large or cold system. It may be for a nearby H1 and
            β.
        method: `"direct"` compiles the state, which suits a long chain. `"cheapest"` does so where it
            can, and otherwise takes the filter.
        sector: As for `ThermalProblem`; by default that of `start`. The gradient is that within the sector.

    >>> import torch
    >>> field = torch.tensor(0.5, dtype=torch.float64, requires_grad=True)
    >>> magnetisation = plf.thermal_expval(field * qml.Z(0), qml.Z(0), beta=1.0)
    >>> magnetisation.backward()
    >>> print(f"{magnetisation.item():.3f} {field.grad.item():.3f}")
    -0.462 -0.786
    """
    is_list = isinstance(observable, list | tuple) and not any(
        isinstance(item, list | tuple | int | float | complex) for item in observable
    )
    listed = list(observable) if is_list else [observable]
    if not listed:
        raise ValueError("`observable` must hold at least one operator, but is empty.")
    if start is not None:
        _checks.instance("start", start, Start)
    if _checks.choice("method", method, METHODS) == "direct" and start is not None:
        raise ValueError(
            "`method` must be 'filter' or 'cheapest' for `start` to have an effect, but is 'direct'."
        )
    if epsilon is None:
        epsilon = _DIRECT_EPSILON if method == "direct" else _EPSILON
    named = _wires.natural_order(wires_of(h1), *map(wires_of, listed), named_wires(sector))
    wires = None if is_matrix(h1) else named
    if start is not None:
        wires, sector = start.problem.wires, start.problem.sector if sector is None else sector
    live_tensors.warn_if_outdated("beta", [beta])
    with torch.no_grad():
        problem = ThermalProblem(0, h1, beta, wires, sector=sector)
        observables = [to_hamiltonian("observable", one, problem.wires) for one in listed]
        result = _prepared(problem, _checks.fraction("epsilon", epsilon), device, start, method)
    of_h1 = trainable_terms(h1, problem.wires)
    of_observables = [trainable_terms(one, problem.wires) for one in listed]
    inputs = [term.tensor for terms in (of_h1, *of_observables) for term in terms]
    if of_h1:
        warn_if_dropped("h1", h1)
    elif inputs or _checks.is_differentiated(beta):
        # With nothing trainable at all, `backward` itself raises an error.
        warn_if_all_dropped("h1", h1)
    for one, terms in zip(listed, of_observables, strict=True):
        if terms:
            warn_if_dropped("observable", one)
    gradients = partial(_gradients, result, observables, of_h1, of_observables)
    beta_tensor = torch.as_tensor(live_tensors.usable(beta) if torch.is_tensor(beta) else problem.beta)
    values = _Measured.apply(np.array(list(map(result.expval, observables))), gradients, beta_tensor, *inputs)
    return values if is_list else values[0]
