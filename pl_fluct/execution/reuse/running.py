"""`run` for a plan that reuses its qubits.

no shots, no noise     the same gates with a new qubit for each reset, as any direct plan is run
no shots, with noise   site by site, exactly
shots                  site by site on this package's devices and default.mixed; elsewhere as they are
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from pl_fluct._linalg import fingerprint
from pl_fluct.backends.backend import DEFAULT_DEVICE, MIXED_DEVICE, TENSOR_DEVICE
from pl_fluct.backends.dynamic import check_can_reset, dynamic_service, program_digest
from pl_fluct.backends.ledger import DryRun, Ledger
from pl_fluct.execution.experiment import NOTE_ON_NOISE, Settings
from pl_fluct.execution.reuse.exact import ExactRun
from pl_fluct.execution.reuse.shots import DeviceShots, Shots, SimulatedShots
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.pauli import Word
from pl_fluct.planning.plan import Plan
from pl_fluct.planning.reusing import ReusingPlan
from pl_fluct.results.corrections import TOLERATED_LOSS
from pl_fluct.results.estimates import Estimate, measured_bases
from pl_fluct.results.result import Result, SampledResult
from pl_fluct.results.reused_result import ReusedResult

_SITE_BY_SITE = (DEFAULT_DEVICE, TENSOR_DEVICE, MIXED_DEVICE)
"""default.mixed would defer each measurement to a new qubit, so its runs are simulated here too."""
_MOST_UNROLLED_WIRES = 20
"""A state vector of this size takes about a second."""


class _FreshShots(NamedTuple):
    """The further circuits of such a run."""

    run: ExactRun
    settings: Settings

    def hadamard_test(self, word: Word, time: float) -> tuple[Callable[[Hamiltonian], Estimate], float]:
        raise ValueError(
            "A Hadamard test acts on the whole system after it is prepared, so with `shots`, `noise` or "
            f"`mitigation` the plan must have reuse=None, but has reuse={self.run.plan.options['reuse']!r}."
        )

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        settings = self.settings._replace(shots=shots, seed=int(rng.integers(2**31)), mitigation=None)
        if not settings.is_guarded:  # A guarded run keeps its accounts, and so its cap.
            settings = _with_ledger(self.run.plan, settings)
        [tally] = _shots(self.run.unmitigated, settings).tallies({})
        return tally.bits[:shots].astype(int)


def _is_simulated_here(settings: Settings) -> bool:
    return settings.backend.name in _SITE_BY_SITE


def _with_ledger(plan: ReusingPlan, settings: Settings) -> Settings:
    name = fingerprint(program_digest(plan.reused.program({})), settings.shots, settings.mitigation)
    return settings._replace(
        ledger=Ledger(dynamic_service(settings.backend), settings.guard, name, settings.seed)
    )


def _shots(run: ExactRun, settings: Settings) -> Shots:
    return (SimulatedShots if _is_simulated_here(settings) else DeviceShots)(run, settings)


def _check(plan: ReusingPlan, settings: Settings) -> None:
    backend = settings.backend
    check_can_reset(backend)
    if settings.draws is not None:
        raise ValueError(f"`draws` must be None for a plan with `reuse`, but is {settings.draws}.")
    if chance := getattr(backend.device, "readout_err", None) or backend.options.get("readout_prob"):
        raise ValueError(
            f"`device` must have no readout_prob for a plan with `reuse`, but has {chance}. Give it as a "
            "readout rule of `noise`."
        )
    if settings.noise is not None and not backend.is_mixed:
        raise ValueError(
            f"`device` must be None or {MIXED_DEVICE} for `noise` on a plan with `reuse`, but is "
            f"{backend.name}. Give Aer its own noise model, as an option of the device."
        )


def _can_unroll(plan: ReusingPlan, settings: Settings) -> bool:
    backend = settings.backend
    if settings.shots is not None or settings.needs_gates or backend.is_mixed:
        return False
    is_small = len(plan.unrolled.wires) <= _MOST_UNROLLED_WIRES
    has_room = backend.device is None or backend.device.wires is None
    return backend.by_size or (has_room and (is_small or backend.name == TENSOR_DEVICE))


def _notes(run: ExactRun, settings: Settings) -> list[str]:
    notes = []
    if settings.noise is not None:
        run.warn_if_idle()
        notes += [NOTE_ON_NOISE, *run.unused]
    if settings.mitigation:
        notes.append(settings.note_on_mitigation)
    return notes


def dry_run_reusing(plan: ReusingPlan, settings: Settings, observables: Sequence[Hamiltonian]) -> DryRun:
    """What `run_reusing` would send."""
    _check(plan, settings)
    run = ExactRun(plan, settings.noise, settings.mitigation)
    return _shots(run, _with_ledger(plan, settings)).dry_run(measured_bases(observables))


def _with_shots(run: ExactRun, settings: Settings, observables: Sequence[Hamiltonian]) -> Result:
    notes, settings = _notes(run, settings), _with_ledger(run.plan, settings)
    shots = _shots(run, settings)
    shots.order(measured_bases(observables))
    name = DEFAULT_DEVICE if _is_simulated_here(settings) else settings.backend.name
    notes += settings.notes_on_kept_counts()
    return SampledResult(
        run.plan, name, cast(int, settings.shots), shots.readings, notes, _FreshShots(run, settings)
    )


def run_reusing(
    plan: ReusingPlan,
    settings: Settings,
    observables: Sequence[Hamiltonian],
    run_plain: Callable[[Plan, Settings], Result],
) -> Result:
    """`run_plain` runs a plan that has no resets. The jobs of `observables` go out with the first."""
    _check(plan, settings)
    if _can_unroll(plan, settings):
        result = run_plain(plan.unrolled, settings)
        vars(result)["plan"] = plan
        return result
    run = ExactRun(plan, settings.noise, settings.mitigation)
    if settings.shots is not None:
        return _with_shots(run, settings, observables)
    if not _is_simulated_here(settings):
        raise ValueError(
            f"`shots` must be given for {settings.backend.name} to reset its qubits, but is None. With no "
            "`device`, the state is followed site by site."
        )
    notes, further = _notes(run, settings), _FreshShots(run, settings)
    doubts = [run.echo.doubt] if run.echo is not None and run.unseen_loss > TOLERATED_LOSS else []
    return ReusedResult(
        plan, run.chain(1), run.expval, further, notes, doubts, is_mitigated=bool(settings.mitigation)
    )
