"""The simulator `fluct.qubit`."""

from pl_fluct.device.fluct_qubit import FluctQubit

__all__ = ["FluctQubit"]
