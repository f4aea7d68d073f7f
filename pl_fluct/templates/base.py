"""What makes each template a first-class PennyLane operation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from pl_fluct._linalg import fingerprint
from pl_fluct.templates import estimates


def inverted(operations: Sequence[Operator]) -> list[Operator]:
    """The operations that undo these; one that recurs is inverted once."""
    distinct = {id(operation): operation for operation in operations}
    inverses = {key: qml.adjoint(operation, lazy=False) for key, operation in distinct.items()}
    return [inverses[id(operation)] for operation in reversed(operations)]


def queued(operations: list[Operator]) -> list[Operator]:
    """The operations, put on the tape if one is being recorded."""
    if qml.QueuingManager.recording():
        return [qml.apply(operation) for operation in operations]
    return list(operations)


class _Memo(dict[str, Any]):
    """Derived values that copies and pickles leave behind."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memo, ()


class Composite:
    """Derives both of PennyLane's decomposition interfaces from one list of operations, `_operations`.

    Off a tape, that list is built once and its objects recur in it, so a thousand queries cost little more
    than one.
    """

    data: tuple[Any, ...]
    wires: Wires
    hyperparameters: dict[str, Any]
    resource_keys: ClassVar[set[str]] = {"parts"}
    has_decomposition = True

    @property
    def basis(self) -> str:
        """Unlike any other operation's: `commute_controlled` takes equal bases, even `None`, to commute."""
        return f"that of {type(self).__name__}"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)

        @qml.register_resources(lambda parts, **_: dict(parts))
        def from_parts(*data: Any, wires: Any, **hyperparameters: Any) -> None:
            cls.compute_decomposition(*data, wires=wires, **hyperparameters)

        qml.add_decomps(cls, from_parts)
        estimates.register(cls)
        # `qml.add_noise` and `qml.noise.insert` look inside only those operations that are named here.
        vars(qml.templates).setdefault(cls.__name__, cls)

    @classmethod
    def _operations(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> list[Operator]:
        raise NotImplementedError

    @classmethod
    def compute_decomposition(cls, *data: Any, wires: Any, **hyperparameters: Any) -> list[Operator]:
        """The operations of this template, from its parameters, wires and hyperparameters."""
        inverse = hyperparameters.pop("inverse", False)
        with qml.QueuingManager.stop_recording():
            operations = cls._operations(data, Wires(wires), **hyperparameters)
            operations = inverted(operations) if inverse else operations
        return queued(operations)

    @property
    def _memo(self) -> _Memo:
        return _Memo() if self.data else vars(self).setdefault("_derived", _Memo())

    def decomposition(self) -> list[Operator]:
        """The operations of this template."""
        memo = self._memo
        if "operations" not in memo:
            with qml.QueuingManager.stop_recording():
                memo["operations"] = self.compute_decomposition(
                    *self.data, wires=self.wires, **self.hyperparameters
                )
        return queued(memo["operations"])

    @property
    def resource_params(self) -> dict[str, Any]:
        """How many operations of each kind the decomposition has."""
        memo = self._memo
        if "parts" not in memo:
            with qml.QueuingManager.stop_recording():
                operations = self.decomposition()
            kinds = estimates.tally(operations, lambda op: qml.resource_rep(type(op), **op.resource_params))
            memo["parts"] = frozenset(kinds.items())
        return {"parts": memo["parts"]}


class Template(Composite, Operation):
    """An operation whose hyperparameters are immutable values that name no wire."""

    grad_method = None
    has_adjoint = True

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls._primitive is not None:  # JAX is installed.
            cls._primitive.def_impl(lambda *data, metadata: cls._from_flat(data, *metadata))

    def _initialise(self, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> None:
        self._hyperparameters = {"inverse": False, **hyperparameters}
        Operation.__init__(self, *data, wires=wires)

    @classmethod
    def _make(cls, data: Sequence[Any], wires: Wires, /, **hyperparameters: Any) -> Self:
        """From hyperparameters that have been checked already."""
        operation = cls.__new__(cls)
        operation._initialise(data, wires, **hyperparameters)
        return operation

    def _flatten(self) -> tuple[tuple[Any, ...], Hashable]:
        return self.data, (self.wires, tuple(self.hyperparameters.items()))

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: Any) -> Any:
        if qml.capture.enabled():
            return cls._primitive.bind(*data, metadata=metadata)
        return cls._from_flat(data, *metadata)

    @classmethod
    def _from_flat(cls, data: Sequence[Any], wires: Wires, hyperparameters: Any) -> Self:
        return cls._make(data, wires, **dict(hyperparameters))

    def _rebound(self, data: Sequence[Any]) -> Self:
        return self._make(data, self.wires, **self.hyperparameters)

    def _with(self, **changes: Any) -> Self:
        return self._make(self.data, self.wires, **{**self.hyperparameters, **changes})

    @property
    def hash(self) -> int:
        values = (
            value.hash if isinstance(value, Operator) else value for value in self.hyperparameters.values()
        )
        data = tuple(id(value) if qml.math.is_abstract(value) else _exact(value) for value in self.data)
        return hash((self.name, tuple(self.wires), fingerprint(*values), data))

    def map_wires(self, wire_map: Mapping[Hashable, Hashable]) -> Self:
        """The same operation on other wires."""
        with qml.QueuingManager.stop_recording():
            hyperparameters = {
                name: value.map_wires(wire_map) if isinstance(value, Operator) else value
                for name, value in self.hyperparameters.items()
            }
            wires = Wires([wire_map.get(wire, wire) for wire in self.wires])
            return self._make(self.data, wires, **hyperparameters)

    def adjoint(self) -> Self:
        """The exact inverse of this circuit."""
        return self._with(inverse=not self.is_inverse)

    @property
    def is_inverse(self) -> bool:
        """Whether this is the adjoint of the operation as it was made."""
        return bool(self.hyperparameters["inverse"])

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        """The name in a drawing."""
        return str(super().label(decimals, self._with_dagger(base_label or self.name), cache))

    def _with_dagger(self, name: str) -> str:
        return f"{name}†" if self.is_inverse else name

    def __repr__(self) -> str:
        return f"{self._with_dagger(self.name)}(wires={self.wires.tolist()})"


def _exact(value: Any) -> str:
    return fingerprint(qml.math.toarray(qml.math.unwrap([value])[0]))


@bind_new_parameters.register
def _bind_template(operation: Template, params: Sequence[Any]) -> Template:
    return operation._rebound(params)
