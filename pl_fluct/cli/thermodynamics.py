"""The temperatures, the quantities and the files of `pl-fluct thermodynamics`."""

from __future__ import annotations

import io
import math
import os
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pl_fluct import _checks, _files
from pl_fluct.cli import inputs
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.networks.propagators import local_strength
from pl_fluct.problem import ThermalProblem
from pl_fluct.sweeps.reports import QUANTITIES, Measured
from pl_fluct.sweeps.store import PointStore

_POINTS = 10
_COLDEST, _HOTTEST = 0.2, 4.0
"""The default temperatures, in units of the terms on one site. The heat capacity of a chain peaks near
0.4."""


def betas(arguments: Namespace, problem: ThermalProblem) -> list[float]:
    """Those asked for, by β or by temperature; or else a range that suits the size of H1's terms."""
    if arguments.temperature and arguments.beta:
        raise ValueError("--beta has no effect with --temperature.")
    if arguments.beta:
        return sorted({_positive("--beta", value) for value in arguments.beta}, reverse=True)
    temperatures = arguments.temperature or _default_temperatures(problem.target)
    return sorted({1 / _positive("--temperature", value) for value in temperatures}, reverse=True)


def _default_temperatures(h1: Hamiltonian) -> list[float]:
    strength = local_strength(h1) / (h1.sites if h1.is_matrix else 1) or 1.0
    return [float(f"{value:.3g}") for value in strength * np.geomspace(_COLDEST, _HOTTEST, _POINTS)]


def _positive(flag: str, value: float) -> float:
    if not _checks.real(flag, value) > 0:
        raise ValueError(f"{flag} must be positive, but is {value}.")
    return value


def observables(arguments: Namespace) -> dict[str, Measured]:
    """What is measured at each temperature, by the name of its column."""
    found: dict[str, Measured] = {name: name for name in QUANTITIES}
    if susceptibility := inputs.susceptibility(arguments):
        found["susceptibility"] = susceptibility
    return found


def point_store(arguments: Namespace) -> PointStore:
    """A folder beside the table. Earlier releases kept the points in the table's own."""
    return PointStore(os.path.join(arguments.output, "points"), earlier=(arguments.output,))


def write_picture(path: Path, rows: Sequence[Mapping[str, Any]], names: Sequence[str]) -> None:
    """One panel for each of the named quantities, in two rows."""
    from matplotlib.figure import Figure

    from pl_fluct import plots

    across = math.ceil(len(names) / 2)
    figure, picture = Figure(figsize=(4.4 * across, 7), layout="constrained"), io.BytesIO()
    for number, name in enumerate(names, 1):
        plots.against_temperature(rows, name, ax=figure.add_subplot(2, across, number))
    figure.savefig(picture, format="png", dpi=130)
    _files.write_bytes(path, picture.getvalue())
