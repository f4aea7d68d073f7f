"""The entry points of `fluct.qubit` and `fluct.tensor`, which every installed copy looks up here."""

from pl_fluct.simulators.statevector.fluct_qubit import FluctQubit
from pl_fluct.simulators.tensor.fluct_tensor import FluctTensor

__all__ = ["FluctQubit", "FluctTensor"]
