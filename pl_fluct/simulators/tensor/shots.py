"""PennyLane's measurements from shots of a matrix product state.

The circuit is simulated once. Each measurement asks for bits in one or more bases, and the bases that agree
on their common wires share their shots.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane import measurements as kinds
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_fluct._limits import MAX_ENTRIES, MAX_NETWORK_GATE_WIRES
from pl_fluct.networks import measurements
from pl_fluct.simulators.tensor import operands, readouts
from pl_fluct.simulators.tensor.final_state import FinalState
from pl_fluct.simulators.tensor.readouts import Basis, Bits, Readout, Rotation

_FROM_EIGENVALUES = (kinds.VarianceMP, kinds.SampleMP, kinds.CountsMP)
_SMALL_ROTATION = 3
"""A rotation of k wires can multiply the bond dimension by 2^k. A wider one acts on the reduced state."""
_MAX_LISTED_WIRES = MAX_ENTRIES.bit_length() - 1
"""`probs` and `all_outcomes` list 2^wires outcomes."""
_SAME_EIGENVALUE = 1e-12
"""Eigenvalues this close, relative to the largest, differ by rounding, and are one outcome of `counts`."""


class Demand(NamedTuple):
    """A basis that the measurement with this index needs. Without a readout, it takes the bits themselves."""

    measurement: int
    basis: Basis
    readout: Readout | None = None


class Setting(NamedTuple):
    """One basis in which shots are drawn, and the demands that they serve."""

    basis: dict[Hashable, str | Rotation]
    demands: list[Demand]


def settings_for(wanted: Sequence[Any], all_wires: Wires) -> list[Setting]:
    """The bases to draw in. It needs no state, so what cannot be measured is refused before simulating."""
    settings: list[Setting] = []
    shared: list[Setting] = []  # Those that further demands may join.
    for index, measurement in enumerate(wanted):
        for demand in _demands(index, measurement, all_wires):
            is_alone = _has_wide_rotation(demand.basis)
            fitting = (one for one in shared if not is_alone and readouts.agree(one.basis, demand.basis))
            setting = next(fitting, None)
            if setting is None:
                setting = Setting({}, [])
                settings.append(setting)
                if not is_alone:
                    shared.append(setting)
            setting.basis.update(demand.basis)
            setting.demands.append(demand)
    return settings


def _demands(index: int, measurement: Any, all_wires: Wires) -> list[Demand]:
    observable = measurement.obs
    if observable is not None and isinstance(measurement, kinds.ExpectationMP):
        demands = [Demand(index, part.basis, part) for part in readouts.summands(observable)]
    elif observable is not None and isinstance(measurement, _FROM_EIGENVALUES):
        readout = readouts.whole(observable)
        demands = [Demand(index, readout.basis, readout)]
    else:
        wires, gates = measurement.wires or all_wires, operands.diagonalizing_gates(measurement)
        demands = [Demand(index, dict.fromkeys(wires, Rotation(wires, gates) if gates else "Z"))]
    lists_all = isinstance(measurement, kinds.ProbabilityMP) or getattr(measurement, "all_outcomes", False)
    if lists_all and len(demands[0].basis) > _MAX_LISTED_WIRES:
        raise qml.exceptions.DeviceError(
            f"`probs` and `all_outcomes` list every outcome, so they take at most {_MAX_LISTED_WIRES} wires, "
            f"but got {len(demands[0].basis)}. Use `counts` or `sample`, or measure fewer wires."
        )
    return demands


def _rotations(basis: Basis) -> list[Rotation]:
    return list(dict.fromkeys(choice for choice in basis.values() if isinstance(choice, Rotation)))


def _has_wide_rotation(basis: Basis) -> bool:
    return any(len(gate.wires) > _SMALL_ROTATION for each in _rotations(basis) for gate in each.gates)


def _gates(basis: Basis) -> Iterator[Operator]:
    for wire, choice in basis.items():
        if isinstance(choice, str):
            yield from getattr(qml, choice).compute_diagonalizing_gates(Wires([wire]))
    for rotation in _rotations(basis):
        yield from rotation.gates


def _binary(indices: np.ndarray, wires: Sequence[Hashable]) -> Bits:
    """The bits of outcomes given by their indices. The first wire is the most significant."""
    return {wire: indices >> place & 1 for place, wire in enumerate(reversed(wires))}


def _draw(basis: Basis, final: FinalState, shots: int, rng: np.random.Generator) -> Bits:
    wires, gates = list(basis), list(_gates(basis))
    if not wires:
        return {}
    places = final.layout.places(wires)
    if _has_wide_rotation(basis) and len(wires) <= MAX_NETWORK_GATE_WIRES:
        # The probabilities are the diagonal of UρU†.
        unitary = qml.matrix(qml.tape.QuantumScript(gates), wire_order=wires)
        turned = unitary @ measurements.reduced_state(final.state, places)
        weights = np.maximum(np.sum(turned * unitary.conj(), axis=1).real, 0)
        return _binary(rng.choice(len(weights), shots, p=weights / weights.sum()), wires)
    return dict(zip(wires, measurements.sample(final.turned(gates), places, shots, rng).T, strict=True))


def measure(
    wanted: Sequence[Any],
    settings: Sequence[Setting],
    final: FinalState,
    shots: kinds.Shots,
    rng: np.random.Generator,
) -> list[list[Any]]:
    """For each measurement, its result in each entry of the shot vector."""
    bins = [slice(start, stop) for start, stop in shots.bins()]
    # An expectation value is the sum of its terms' means, of which there may be none.
    results: list[list[Any]] = [[np.float64(0)] * len(bins) for _ in wanted]
    for setting in settings:
        bits = _draw(setting.basis, final, shots.total_shots, rng)
        for index, basis, readout in setting.demands:
            measurement = wanted[index]
            if readout is None:
                table = np.stack([bits[wire] for wire in basis], axis=1)
                wires = Wires(list(basis))
                results[index] = [measurement.process_samples(table[part], wires) for part in bins]
                continue
            values = np.full(shots.total_shots, readout.eigenvalue(bits))
            if not values.imag.any():
                values = values.real
            if isinstance(measurement, kinds.ExpectationMP):
                pairs = zip(results[index], bins, strict=True)
                results[index] = [so_far + values[part].mean() for so_far, part in pairs]
            elif isinstance(measurement, kinds.VarianceMP):
                results[index] = [values[part].var() for part in bins]
            elif isinstance(measurement, kinds.SampleMP):
                results[index] = [values[part].astype(measurement._dtype or float) for part in bins]
            else:
                results[index] = _counts(measurement, readout, values, bins)
    return results


def _counts(measurement: Any, readout: Readout, values: np.ndarray, bins: Sequence[slice]) -> list[dict]:
    """How often each eigenvalue came up, in each bin."""
    possible = values
    if measurement.all_outcomes:
        wires = list(readout.basis)
        possible = np.real(readout.eigenvalue(_binary(np.arange(2 ** len(wires)), wires)))
    levels = np.unique(possible)
    levels = levels[np.diff(levels, prepend=-np.inf) > _SAME_EIGENVALUE * np.abs(levels).max()]
    outcomes = np.searchsorted(levels, values, side="right") - 1
    results = []
    for part in bins:
        tally = zip(levels.tolist(), np.bincount(outcomes[part], minlength=len(levels)), strict=True)
        results.append({level: count for level, count in tally if count or measurement.all_outcomes})
    return results
