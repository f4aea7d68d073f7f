"""The simulators `fluct.qubit` and `fluct.tensor`."""

from pl_fluct.device.fluct_qubit import FluctQubit
from pl_fluct.device.tensor.fluct_tensor import FluctTensor

__all__ = ["FluctQubit", "FluctTensor"]
