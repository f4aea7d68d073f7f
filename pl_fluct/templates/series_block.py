"""What QSPBlock and FourierLCU share: a block-encoded series in any unitary operator."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from pl_fluct import _checks, _wires
from pl_fluct._limits import MAX_SERIES_DEGREE
from pl_fluct.circuits.capture import unitary_matrix
from pl_fluct.circuits.circuit import operations
from pl_fluct.circuits.exponentials import rewritten
from pl_fluct.circuits.merging import merged
from pl_fluct.evolution.queries import block_gates
from pl_fluct.hamiltonians.present import refreshed
from pl_fluct.series.blocks import LCU, Block, Query
from pl_fluct.templates import _arguments, controls
from pl_fluct.templates.base import Template, inverted
from pl_fluct.templates.work_evolution import ControlledWorkEvolution, WorkEvolution

_LARGEST_CHECKED = 8
"""The most wires on which a gate of U is made a matrix, to check that it is unitary. A rule of thumb."""


def checked_coefficients(coefficients: Any) -> np.ndarray:
    """c_{−J}, …, c_J."""
    _arguments.constant("coefficients", coefficients)
    values = _checks.array("coefficients", coefficients) + 0j
    if values.ndim != 1 or len(values) % 2 == 0 or len(values) > 2 * MAX_SERIES_DEGREE + 1:
        raise ValueError(
            f"`coefficients` must list c_−J, …, c_J, an odd number of values with J at most "
            f"{MAX_SERIES_DEGREE:,}, but has shape {values.shape}."
        )
    return np.asarray(values)


def _checked_evolution(evolution: Operator) -> Operator:
    """U, off the tape. An adjoint of `WorkEvolution` becomes a `WorkEvolution`, which has the fast paths."""
    _checks.instance("evolution", evolution, Operator)
    qml.QueuingManager.remove(evolution)
    evolution = refreshed(evolution)
    with qml.QueuingManager.stop_recording():
        if isinstance(evolution, qml.ops.Adjoint) and isinstance(evolution.base, WorkEvolution):
            return evolution.base.adjoint()
        for gate in rewritten("evolution", evolution):
            if gate.has_matrix and 0 < len(gate.wires) <= _LARGEST_CHECKED:
                matrix = gate.matrix()
                if not qml.math.is_abstract(matrix):
                    unitary_matrix("evolution", qml.math.unwrap([matrix])[0], 2 ** len(gate.wires))
    return evolution


class SeriesBlock(Template):
    """Its wires are those of U, then the ancillas. Its parameters are those of U."""

    def _set(self, evolution: Operator, block: Block, ancilla_wires: Any) -> Self:
        evolution = _checked_evolution(evolution)
        ancillas = _wires.as_wires("ancilla_wires", ancilla_wires, count=block.ancillas)
        wires = _wires.joined(evolution=evolution.wires, ancilla_wires=ancillas)
        self._initialise(evolution.data, wires, evolution=evolution, block=block, **controls.marks())
        return self

    def queue(self, context: Any = qml.QueuingManager) -> Self:
        """Take U off the tape, and put the block on it."""
        context.remove(self.hyperparameters["evolution"])
        context.append(self)
        return self

    def _flatten(self) -> tuple[tuple[Any, ...], Hashable]:
        others = dict(self.hyperparameters)
        return (others.pop("evolution"),), (self.wires, tuple(others.items()))

    @classmethod
    def _from_flat(cls, data: Sequence[Any], wires: Wires, hyperparameters: Any) -> Self:
        [evolution] = data
        return cls._make(evolution.data, wires, evolution=evolution, **dict(hyperparameters))

    def _rebound(self, data: Sequence[Any]) -> Self:
        evolution = _bound(self.hyperparameters["evolution"], data)
        return self._make(data, self.wires, **{**self.hyperparameters, "evolution": evolution})

    @property
    def coefficients(self) -> np.ndarray:
        """c_{−J}, …, c_J of the series in the top-left corner, rebuilt from the block's own numbers."""
        coefficients = self.hyperparameters["block"].coefficients
        return np.asarray(coefficients[::-1].conj() if self.is_inverse else coefficients)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        block: Block = hyperparameters["block"]
        evolution, ancillas = _bound(hyperparameters["evolution"], data), wires[-block.ancillas :]
        method = evolution.hyperparameters["evolution"] if isinstance(evolution, WorkEvolution) else None
        if method is not None and method.is_steered and not data:
            return operations(merged(block_gates(block, method, inverse=evolution.is_inverse)), wires)
        after_trainable = hyperparameters.get("after_trainable", False)
        queries = {
            query: _query(evolution, query, ancillas[query.ancilla], after_trainable)
            for query in set(block.queries)
        }
        # Under exact evolution, which is for simulators, each small mixer is one matrix. `qml.Rot` would be
        # as short, but the adjoint method miscounts the parameters of a constant one.
        simulated = method is not None and not method.is_gates
        if simulated and not isinstance(block, LCU):
            out, *mixers = ([qml.QubitUnitary(mixer.matrix() + 0j, ancillas)] for mixer in block.mixers)
        else:
            out, *mixers = (operations(mixer.gates, ancillas) for mixer in block.mixers)
        for query, mixer in zip(block.queries, mixers, strict=True):
            out += queries[query] + mixer
        gates = [gate for query in queries.values() for gate in query]
        inner = [part for gate in gates for part in gate.decomposition()] if simulated else gates
        return controls.fenced(out, inner)


def _bound(evolution: Operator, data: Sequence[Any]) -> Operator:
    """U with these parameters."""
    if all(new is old for new, old in zip(data, evolution.data, strict=True)):
        return refreshed(evolution)
    with qml.QueuingManager.stop_recording():
        return bind_new_parameters(evolution, data)


def _query(evolution: Operator, query: Query, control: Hashable, after_trainable: bool) -> list[Operator]:
    """U to the query's power, where the control has the query's value."""
    count = abs(query.power)
    if not isinstance(evolution, WorkEvolution):
        gates = rewritten("evolution", evolution)
        after_trainable |= len(gates) > 1  # The rewritten gates may hold matrices after their own rotations.
        gates = inverted(gates) if query.power < 0 else gates
        return controls.controlled(gates * count, control, query.value, after_trainable=after_trainable)
    base = evolution.adjoint() if query.power < 0 else evolution
    if not base.hyperparameters["evolution"].is_gates:
        [base] = base.pow(count) if count > 1 else [base]
        base, count = base._with(in_block=True, after_trainable=after_trainable), 1
    return [ControlledWorkEvolution(base, [control], [query.value])] * count
