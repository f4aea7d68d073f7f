"""From a Hamiltonian and β to a certified circuit, or to a refusal that says what could be reached.

The times here are nominal seconds; see `effort`.
"""

from __future__ import annotations

import contextlib
import math
import secrets
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pl_fluct import _files, _progress
from pl_fluct._interruptions import Checkpoint, first_stop_calls
from pl_fluct._limits import MAX_BOND_QUBITS
from pl_fluct._linalg import fingerprint
from pl_fluct.circuits.circuit import Circuit, moved, phase
from pl_fluct.circuits.reuse import lowest_homes
from pl_fluct.compiling import arms, on_a_line
from pl_fluct.compiling.assembly import Allowance, Assembly, FallingShortError, Placed
from pl_fluct.compiling.blueprint import Blueprint
from pl_fluct.compiling.compiled import Compiled, CompilerOptions
from pl_fluct.compiling.couplers import with_turns_joined
from pl_fluct.compiling.effort import Effort
from pl_fluct.compiling.journal import Journal
from pl_fluct.compiling.mending import mended
from pl_fluct.compiling.reference import (
    QUICK_SITES,
    Reference,
    UnconvergedError,
    certified,
    places,
    reference,
    rough_state,
    simulated,
)
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks import measurements, operators, ordering
from pl_fluct.networks.states import State
from pl_fluct.preparations.purification import hamiltonian_obstacle

LONGEST_REACH = 2 * MAX_BOND_QUBITS - 1
"""How far apart on the chain the qubits of a CNOT can be. The central window is the widest."""
REFUSAL_SECONDS = 25.0
"""After so long, a circuit that is clearly falling short is given up."""
_WIDE_SECONDS = 36.0
"""The widest windows get this much more shortening, since their steps are slow."""
_FAR_WORSE = 2.0
"""On a line the sites are reordered only if that lowers `ordering.crossing` by this factor."""
_AMPLE, _LEAST_ADVISED, _QUICK_OPERATOR = 0.05, 1e-5, 12
"""Compiling is advised if the widest bonds drop at most this share of ε², for an ε of at least this. No look
is taken at a Hamiltonian of a larger bond dimension than the last, such as a molecule's."""
_FEWEST_FOR_THE_MIDDLE = 4
"""From this many sites on, the two arms run side by side, which about halves the depth."""
_CUT_SHARE = 0.6
"""The most of the infidelity that goes to cutting the bonds, if wider ones would drop less. With more, the
windows must fit so closely that they cost more than wider ones."""
_LARGEST_FLOOR = 0.85
"""If even the widest bonds drop more than this share, the error is out of reach."""
_AIM = 0.98
"""The share of the infidelity that is handed out, since the windows' errors add up only roughly."""
_MENDABLE, _NEAR_MISS = 2.0, 3.0
"""The most infidelity, over what is allowed, at which an attempt is mended, and at which it gets a second."""
_SECOND_TRY_SECONDS = 20.0
_MOST_MENDINGS = 4
_QUOTED = 1.2
"""The error that a refusal quotes, over the one that was reached, so that another search reaches it too."""
_LOOSEST_AIM, _AIM_STEP = 0.4, 3.0
"""To find what it could reach, a refusal starts from this infidelity, and divides it by this."""
_REFERENCE_ERRORS = (0.3, 1e-2, 1e-4, 1e-6)
"""With a limit on the CNOTs the error is not known ahead, so the reference is refined through these."""
_LEAST_SITE_ERROR = 1e-13
_GAIN_OF_SHORTENING = 6
"""About the factor by which annealing lowers the infidelity at a fixed number of CNOTs."""


def growing_seconds(sites: int) -> float:
    """The most that is spent on reaching the error."""
    return 35 + 0.25 * sites


def shortening_seconds(sites: int) -> float:
    """The most that is then spent on fewer CNOTs."""
    return 12 * max(1.0, sites / 30) ** 0.6


class OutOfReachError(ValueError):
    """The thermofield double cannot be compiled. The message says why, as the end of a sentence."""


def obstacle(hamiltonian: Hamiltonian, beta: float) -> str | None:
    """Why it cannot even be tried, as the rest of a sentence that begins with the method's name."""
    if hamiltonian.is_qubits and hamiltonian.sites <= QUICK_SITES:
        return None
    return hamiltonian_obstacle(hamiltonian, beta)


def chain_order(hamiltonian: Hamiltonian, connectivity: str = "all") -> tuple[int, ...]:
    """The site at each position. A line keeps the problem's own order, unless that is far worse."""
    coupled, given = ordering.couplings([hamiltonian]), range(hamiltonian.sites)
    best = ordering.short_range_order(hamiltonian.sites, coupled)
    if connectivity == "line" and ordering.crossing(given, coupled) <= _FAR_WORSE * ordering.crossing(
        best, coupled
    ):
        return tuple(given)
    return tuple(best)


def _arms(state: State, *, from_an_end: bool = False) -> list[arms.Arm]:
    sites = len(state.tensors)
    return arms.arms(state, 0 if from_an_end or sites < _FEWEST_FOR_THE_MIDDLE else sites // 2)


def _floor(state: State) -> float:
    """The weight that even the widest windows drop."""
    return arms.cut(_arms(state), 0.0, 0.0).dropped


def would_compile(hamiltonian: Hamiltonian, beta: float, epsilon: float) -> bool:
    """Whether the windows are amply wide, as far as a quick look shows."""
    if obstacle(hamiltonian, beta) or epsilon < _LEAST_ADVISED:
        return False
    order = chain_order(hamiltonian)
    if (
        hamiltonian.sites > QUICK_SITES
        and operators.from_hamiltonian(hamiltonian, order).bond > _QUICK_OPERATOR
    ):
        return False
    return _floor(rough_state(hamiltonian, beta, order, epsilon)) <= _AMPLE * epsilon**2


class Attempt(NamedTuple):
    """The windows of a whole circuit, and the infidelity that the cut and their errors add up to."""

    windows: list[Placed]
    floor: float

    @property
    def fit_error(self) -> float:
        return sum(step.window.error for step in self.windows)

    @property
    def infidelity(self) -> float:
        return self.floor + self.fit_error


class Compiler:
    """One compilation.

    Args:
        checkpoint: A file for the windows that are done. One that has this compilation's is taken up.
        may_hurry: Whether a first Ctrl-C ends only the search for a shorter circuit.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        beta: float,
        epsilon: float,
        options: CompilerOptions,
        checkpoint: _files.PathLike | None = None,
        *,
        may_hurry: bool = False,
    ) -> None:
        self._hamiltonian, self._beta, self._epsilon, self._options = hamiltonian, beta, epsilon, options
        self._sites, self._may_hurry = hamiltonian.sites, may_hurry
        self._order = chain_order(hamiltonian, options.connectivity)
        self._effort, self._attempts = Effort(), 0
        self._seed = secrets.randbits(64) if options.seed is None else options.seed
        self._file = Checkpoint(checkpoint, ())
        self._journal = Journal(
            fingerprint(hamiltonian, beta, epsilon, tuple(options.record.values())), checkpoint
        )

    def run(self) -> Compiled:
        """The circuit, or an `OutOfReachError`."""
        if reason := obstacle(self._hamiltonian, self._beta):
            raise OutOfReachError(f"it {reason}")
        try:
            if self._options.max_cnots is None:
                return self._within_epsilon()
            return self._within_cnots(self._options.max_cnots)
        except UnconvergedError as error:
            raise OutOfReachError(str(error)) from None

    def _reference(self, error: float) -> Reference:
        return reference(self._hamiltonian, self._beta, self._order, error)

    def _hurry(self) -> None:
        self._effort.is_hurried = True

    @contextlib.contextmanager
    def _stoppable(self) -> Iterator[None]:
        """Whatever ends the work inside, the checkpoint has all of it."""
        try:
            with first_stop_calls(self._hurry) if self._may_hurry else contextlib.nullcontext():
                yield
        finally:
            if self._attempts:
                self._file.save(self._journal)

    def _attempt(
        self, state: State, infidelity: float, *, growing: float, shorten: bool, give_up_at: float = math.inf
    ) -> Attempt:
        options, on_line = self._options, self._options.connectivity == "line"
        chain = _arms(state, from_an_end=options.reuse is not None)
        cut = arms.cut(chain, infidelity, _CUT_SHARE)
        if on_line and options.reuse == "all":
            cut = on_a_line.without_drift(cut)
        blueprint = Blueprint(chain, cut, infidelity, on_line, options.reuse)
        shortening = 0.0
        if shorten:
            is_wide = any(target.qubits_out == MAX_BOND_QUBITS for target in blueprint.sizes)
            shortening = shortening_seconds(self._sites) + (_WIDE_SECONDS if is_wide else 0.0)
        cnots = math.inf if options.max_cnots is None else options.max_cnots
        allowance = Allowance(infidelity, cnots, growing, shortening, options.steps)
        self._attempts += 1
        seed = self._seed, self._attempts
        assembly = Assembly(blueprint, allowance, self._effort, self._journal, seed, give_up_at=give_up_at)
        # The matrices are too small for threads, which would also make the rounding depend on the cores.
        with _progress.bar("compiling", 100) as bar, threadpool_limits(1):

            def after_step() -> None:
                if self._effort.is_hurried:
                    bar.set_postfix_str("no more shortening; stop again to quit", refresh=False)
                bar.update(max(0, int(100 * assembly.progress) - bar.n))
                self._file.after_step(lambda: self._journal)

            self._effort.after_step = after_step
            try:
                return Attempt(assembly.run(), blueprint.floor)
            finally:
                self._effort.after_step = lambda: None

    def _circuit(self, attempt: Attempt) -> Circuit:
        sites = self._sites
        qubits = [site + sites * slot for site in self._order for slot in (0, 1)]
        gates = []
        for window, own in attempt.windows:
            renaming = on_a_line.renaming(window.target.entering or ())
            gates += moved([*renaming, *window.gates], [qubits[qubit] for qubit in own])
        return Circuit(2 * sites, with_turns_joined(gates))

    def _homes(self, attempt: Attempt, circuit: Circuit) -> tuple[int, ...] | None:
        if (reuse := self._options.reuse) is None:
            return None
        if self._options.connectivity != "line":
            return lowest_homes(circuit, self._order, keeps_system=reuse == "copy")
        sizes = [(window.target.qubits_in, window.target.width) for window, _ in attempt.windows]
        along = on_a_line.homes(reuse, sizes)
        return tuple(along[2 * place.site + place.slot] for place in places(self._order))

    def _certified(self, attempt: Attempt, converged_for: float) -> Compiled:
        """With the phase that leaves +|Ψ⟩."""
        circuit = self._circuit(attempt)
        error, angle, log_partition = certified(
            self._hamiltonian, self._beta, self._order, converged_for, circuit
        )
        if angle:
            circuit = Circuit(circuit.width, [*circuit.gates, phase(-angle)])
        figures = error, converged_for, log_partition
        return Compiled(
            circuit, self._order, *figures, self._effort.is_hurried, self._homes(attempt, circuit)
        )

    # The fewest CNOTs within ε.

    def _within_epsilon(self) -> Compiled:
        epsilon = self._epsilon
        rough = rough_state(self._hamiltonian, self._beta, self._order, epsilon)
        floor = _floor(rough)
        if floor > _LARGEST_FLOOR * epsilon**2:
            raise self._too_entangled(rough, floor)
        against = self._reference(epsilon)
        allowed = _AIM * (epsilon - against.uncertainty) ** 2
        with self._stoppable():
            attempt = self._close_attempt(rough, against, allowed)
            compiled = self._certified(attempt, epsilon)
            for _ in range(_MOST_MENDINGS):
                if compiled.error <= epsilon:
                    break
                excess = (compiled.error - against.uncertainty) ** 2 - allowed
                seconds = growing_seconds(self._sites) / 10
                allowance = Allowance(attempt.fit_error - excess, math.inf, seconds, 0.0)
                attempt = attempt._replace(windows=mended(attempt.windows, allowance, self._effort))
                compiled = self._certified(attempt, epsilon)
        if compiled.error > epsilon:
            raise self._too_dear(rough, compiled.error)
        return compiled

    def _close_attempt(self, rough: State, against: Reference, allowed: float) -> Attempt:
        """One that is close enough to be worth certifying and mending, or else a refusal.

        A near miss may be bad luck: a shortened window can hand on a frame that suits the next one poorly. So
        it gets a second, quick try with no shortening, in place of the search for the error to quote.
        """
        growing = growing_seconds(self._sites)
        try:
            first = self._attempt(
                against.state, allowed, growing=growing, shorten=True, give_up_at=REFUSAL_SECONDS
            )
            if (least := first.infidelity) <= _MENDABLE * allowed:
                return first
        except FallingShortError as error:
            least = error.infidelity
        if least > _NEAR_MISS * allowed:
            raise self._too_dear(rough, math.sqrt(least) + against.uncertainty)
        second = self._attempt(against.state, allowed, growing=_SECOND_TRY_SECONDS, shorten=False)
        if second.infidelity <= _MENDABLE * allowed:
            return second
        raise self._too_dear(rough, math.sqrt(min(least, second.infidelity)) + against.uncertainty, 0.0)

    def _too_dear(
        self, rough: State, reached: float, seconds: float = REFUSAL_SECONDS / 3
    ) -> OutOfReachError:
        reachable = self._reachable(rough, reached, seconds)
        return OutOfReachError(f"the search does not get there in the effort that it is allowed. {reachable}")

    def _too_entangled(self, rough: State, floor: float) -> OutOfReachError:
        return OutOfReachError(
            f"it is too entangled: windows of {MAX_BOND_QUBITS + 2} qubits leave an error of at least about "
            f"{math.sqrt(-math.expm1(-floor)):.2g}. {self._reachable(rough, 1.0, REFUSAL_SECONDS)}"
        )

    def _reachable(self, rough: State, reached: float, seconds: float) -> str:
        """A sentence on the least error: that already reached, or of quick circuits with rising aims."""
        infidelity, floor, end = _LOOSEST_AIM, _floor(rough), self._effort.seconds + seconds
        if reached < 1:
            infidelity = reached**2 / _AIM_STEP
        while infidelity > 1.5 * floor and self._effort.seconds < end - seconds / 4:
            try:
                growing = end - self._effort.seconds
                found = self._attempt(
                    rough, infidelity, growing=growing, shorten=False, give_up_at=end
                ).infidelity
            except FallingShortError as error:
                found = error.infidelity
            reached = min(reached, math.sqrt(found))
            if found > 1.5 * infidelity:
                break
            infidelity = min(found, infidelity) / _AIM_STEP
        if (quoted := _QUOTED * max(reached, self._epsilon)) >= 0.9:
            return "No circuit that it can find comes near the state"
        return f"It could reach an error of about {quoted:.2g}"

    # The least error within a number of CNOTs.

    def _reference_for(self, infidelity: float) -> tuple[Reference, float]:
        suited = [error for error in _REFERENCE_ERRORS if error <= 2 * math.sqrt(infidelity)]
        error = max(suited, default=_REFERENCE_ERRORS[-1])
        return self._reference(error), error

    def _within_cnots(self, most: int) -> Compiled:
        """Quick circuits for ever smaller errors show what the CNOTs can buy. A search then aims there."""
        growing, least = growing_seconds(self._sites), _LEAST_SITE_ERROR * self._sites
        infidelity = 0.3 * self._sites  # That allows a product of pairs.
        against, converged_for = self._reference_for(infidelity)
        attempts: list[Attempt] = []
        with self._stoppable():
            while True:
                attempts.append(self._attempt(against.state, infidelity, growing=growing / 3, shorten=False))
                reached = min(attempt.infidelity for attempt in attempts)
                is_last = reached > 2 * infidelity or reached <= least or self._effort.seconds > growing / 2
                infidelity = max(
                    least, min(reached, math.inf if is_last else infidelity) / _GAIN_OF_SHORTENING
                )
                with contextlib.suppress(UnconvergedError):  # The coarser one still certifies.
                    against, converged_for = self._reference_for(infidelity)
                if is_last or self._effort.is_hurried:
                    break
            attempts.append(self._attempt(against.state, infidelity, growing=growing / 2, shorten=True))
            # The sums of errors are too rough to choose between close rivals, so those are simulated.
            least_sum = min(attempt.infidelity for attempt in attempts)
            rivals = [attempt for attempt in attempts if attempt.infidelity <= 2 * least_sum]
            made = (simulated(self._circuit(attempt), self._order) for attempt in rivals)
            best = rivals[np.argmax([abs(measurements.overlap(against.state, state)) for state in made])]
            allowance = Allowance(max(least, best.floor / 10), most, growing / 10, 0.0)
            best = best._replace(windows=mended(best.windows, allowance, self._effort))
            return self._certified(best, converged_for)
