"""`choose_budget`: the number of CNOTs at which a direct circuit is best under a given noise.

More gates lower the error of the compilation and raise that of the noise. For H1 = Σ c_P·P, the total is

    Σ |c_P|·|⟨P⟩ − ⟨P⟩_exact| / Σ |c_P|·|⟨P⟩_exact|,

with ⟨P⟩ as the noisy device reads it. That is the error of the energy with nothing allowed to cancel.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pennylane as qml

from pl_fluct import _checks, _report
from pl_fluct.compiling.reference import reference
from pl_fluct.execution.mitigation import MITIGATIONS
from pl_fluct.execution.reuse.exact import ExactRun
from pl_fluct.execution.reuse.noise_of_device import noise_of
from pl_fluct.hamiltonians import pauli
from pl_fluct.networks import measurements, operators
from pl_fluct.networks.operators import Place
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.reusing import ReusingPlan
from pl_fluct.planning.tables import REUSES
from pl_fluct.problem import ThermalProblem
from pl_fluct.results.corrections import extrapolation_weights
from pl_fluct.starts.methods import thermal_plan

_FOR_EACH_SITE = (1, 2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40)
"""The default budgets, in CNOTs. One joins a site to its copy, and the last reaches about ε = 0.005."""
_PAST_THE_BEST = 2
"""The default budgets end once so many in a row are worse than the best."""
_REFERENCE_ERROR = 0.01
"""The exact state is converged for this distance."""
_SMALLEST_MEAN = 1e-5
"""Its local values are then good to about this. No error is taken relative to less, as it would be at β =
0."""
_MOST_BUDGETS = 100
_OPTIONS = ("connectivity", "steps", "seed", "wires", "copy_wires", "sector", "progress")


class BudgetTrial(NamedTuple):
    """One budget, with the total error under the noise and the same with none."""

    max_cnots: int
    cnots: int
    error: float
    noiseless_error: float
    plan: Plan


@dataclass(frozen=True, repr=False)
class Budgets:
    """What `choose_budget` found.

    Attributes:
        trials: For each budget, ascending: its `max_cnots`, the `cnots` that it took, its total `error`, its
            `noiseless_error` and its `plan`.
    """

    trials: tuple[BudgetTrial, ...]

    @property
    def _best(self) -> BudgetTrial:
        return min(self.trials, key=lambda trial: trial.error)

    @property
    def max_cnots(self) -> int:
        """The budget with the least total error."""
        return self._best.max_cnots

    @property
    def plan(self) -> Plan:
        """The plan for that budget."""
        return self._best.plan

    def __repr__(self) -> str:
        rows = [
            (own.max_cnots, own.cnots, f"{own.error:.2%}", f"{own.noiseless_error:.2%}")
            for own in self.trials
        ]
        table = _report.table(("max_cnots", "cnots", "error", "noiseless_error"), rows)
        return "\n  ".join([f"Budgets: max_cnots={self.max_cnots} has the least error", *table.splitlines()])


def _exact_means(plan: ReusingPlan, words: Sequence[pauli.Word]) -> np.ndarray:
    """From the state that the circuit was fitted to."""
    problem, order = plan.problem, plan.compiled.order
    state = reference(problem.target, problem.beta, order, _REFERENCE_ERROR).state
    position, means = np.argsort(order), np.zeros(len(words))
    # Along the chain, so that the state's centre moves only a little from each word to the next.
    for number in np.argsort([position[pauli.support(word)].min() for word in words]):
        sites = sorted(pauli.support(words[number]), key=position.__getitem__)
        where = [Place(int(position[site]), 0) for site in sites]
        own = operators.from_terms({words[number]: 1.0}, sites).placed(where, state.shapes)
        state = state.canonical(own.start)
        means[number] = measurements.expectation(state, own).real
    return means


def _trials(
    plans: Iterator[Plan], noise_for: Callable[[Any], Any], mitigation: str | None
) -> Iterator[BudgetTrial]:
    exact = None
    for plan in cast(Iterator[ReusingPlan], plans):
        terms = plan.problem.target.terms
        words, sizes = list(terms), np.abs(list(terms.values()))
        exact = _exact_means(plan, words) if exact is None else exact
        errors = []
        for run in (ExactRun(plan, noise_for(plan), mitigation), ExactRun(plan, None)):
            scales = run.mitigation.scales
            means = extrapolation_weights(len(scales)) @ [run.means(words, scale) for scale in scales]
            errors.append(
                float(
                    sizes @ np.abs(means - exact) / (sizes @ np.maximum(np.abs(exact), _SMALLEST_MEAN) or 1.0)
                )
            )
        yield BudgetTrial(
            cast(int, plan.options["max_cnots"]), plan.compiled.cnots, errors[0], errors[1], plan
        )


def choose_budget(
    h1: Any,
    beta: float,
    *,
    noise: qml.NoiseModel | None = None,
    device: Any = None,
    budgets: Any = None,
    mitigation: str | None = None,
    reuse: str = "all",
    **options: Any,
) -> Budgets:
    """Compile a chain's state for several `max_cnots`, and find the one with the least error under noise.

    The error is that of the energy with nothing allowed to cancel: the sum of the errors of H1's terms, over
    the sum of their sizes. It is simulated exactly, and nothing is sent to a device.

    Args:
        h1: The Hamiltonian, as for `ThermalProblem`.
        beta: The inverse temperature.
        noise: A `qml.NoiseModel`, as for `run`.
        device: In place of `noise`, one of Qiskit's devices or profiles whose backend states its error rates.
        budgets: The values of `max_cnots` to try. By default they rise from one for each site until the error
            has passed its least.
        mitigation: As for `run`. The best circuit is then longer. The scatter of shots is not counted.
        reuse: `"all"` or `"copy"`.
        **options: The other options of a direct plan, such as `connectivity`.
    """
    if (noise is None) == (device is None):
        raise ValueError(
            f"Exactly one of `noise` and `device` must be given, but {'both are' if noise else 'neither is'}."
        )
    if noise is not None:
        _checks.instance("noise", noise, qml.NoiseModel)
    if mitigation is not None:
        _checks.choice("mitigation", mitigation, MITIGATIONS)
    _checks.known_names("an option of `choose_budget`", options, _OPTIONS)
    options |= {"method": "direct", "reuse": _checks.choice("reuse", reuse, REUSES)}
    noise_for: Callable[[Any], Any] = (lambda _: noise) if device is None else noise_of(device)
    problem = ThermalProblem(None, h1, beta, options.pop("wires", None), sector=options.pop("sector", None))
    if budgets is None:
        tried = [count * problem.sites for count in _FOR_EACH_SITE]
    else:
        listed = list(itertools.islice(budgets, _MOST_BUDGETS + 1)) if np.iterable(budgets) else [budgets]
        _checks.integer("the number of `budgets`", len(listed), minimum=1, maximum=_MOST_BUDGETS)
        tried = sorted({_checks.integer("each of `budgets`", count) for count in listed})

    plans = (
        thermal_plan(problem.target, problem.beta, wires=problem.wires, max_cnots=most, **options)
        for most in tried
    )
    found: list[BudgetTrial] = []
    with qml.QueuingManager.stop_recording():
        for trial in _trials(plans, noise_for, mitigation):
            if not found:
                ExactRun(cast(ReusingPlan, trial.plan), noise_for(trial.plan)).warn_if_idle()
            found.append(trial)
            since_best = len(found) - 1 - int(np.argmin([own.error for own in found]))
            if trial.plan.interrupted or (budgets is None and since_best >= _PAST_THE_BEST):
                break
    return Budgets(tuple(found))
