"""The ensemble that --electrons, --sz and --chemical-potential ask for, and that a model of qudits needs."""

from __future__ import annotations

import inspect
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.wires import Wires

from pl_fluct import _checks, _wires
from pl_fluct.cli.arguments import MODELS
from pl_fluct.files import FileContent
from pl_fluct.hamiltonians import convert, models
from pl_fluct.hamiltonians.sectors import hints, qudits
from pl_fluct.hamiltonians.sectors.qudits import Qudits
from pl_fluct.hamiltonians.sectors.sector import Sector
from pl_fluct.problem import ThermalProblem

FLAGS = ("electrons", "sz", "chemical_potential")
FROM_FILE = "file"


class QuditModel(NamedTuple):
    """A built-in model of qudits: what each level has of the charge, and the flag that fixes its total."""

    charges: np.ndarray
    flag: str


def qudit_model(arguments: Namespace) -> QuditModel | None:
    """That of --model, if it is one."""
    name, given = MODELS.get(arguments.model), dict(arguments.param or ())

    def parameter(key: str) -> Any:
        return given.get(key, inspect.signature(getattr(models, str(name))).parameters[key].default)

    if name == "spin_chain":
        return QuditModel(models.spin_levels(parameter("spin")), "sz")
    if name == "bose_hubbard":
        return QuditModel(models.boson_levels(parameter("max_occupation")), "electrons")
    return None


def _of_qudits(arguments: Namespace, model: QuditModel, wires: Wires) -> tuple[Sector, Any]:
    """The sector, and the total charge."""
    levels = len(model.charges)
    sites = Qudits([levels] * (len(wires) // (levels - 1).bit_length()))
    for flag in ("electrons", "chemical_potential") if model.flag == "sz" else ("sz",):
        if getattr(arguments, flag) is not None:
            raise ValueError(f"--{flag.replace('_', '-')} has no effect with --model {arguments.model}.")
    total = qudits.total(sites, ((np.diag(model.charges), [site]) for site in range(len(sites.dimensions))))
    value = getattr(arguments, model.flag)
    return (sites.sector if value is None else sites.sector & Sector.of(total, value)), total


def _of_electrons(arguments: Namespace, content: FileContent) -> Sector:
    electrons = arguments.electrons
    twice_spin: float | None = None
    if electrons == FROM_FILE:
        electrons, twice_spin = content.electrons, content.twice_spin
    if arguments.sz is not None:
        twice_spin = 2 * _checks.real("--sz", arguments.sz)
    electrons = _checks.integer("--electrons", electrons)
    if twice_spin is None:
        return Sector.particles(electrons)
    if (electrons + twice_spin) % 2 or abs(twice_spin) > electrons:
        raise ValueError(
            f"--sz, or half the file's MS2, must be one of {-electrons / 2:g}, {1 - electrons / 2:g}, …, "
            f"{electrons / 2:g} for {electrons} electrons, but is {twice_spin / 2:g}."
        )
    return Sector.particles(up=round(electrons + twice_spin) // 2, down=round(electrons - twice_spin) // 2)


def _of_spin(sz: float, wires: Wires, *, is_fermionic: bool) -> Sector:
    """A qubit is a spin with Sz = Z/2. Spin orbitals hold (1 − Z)/2 electrons of Sz = ±½, in turn."""
    if is_fermionic and len(wires) % 2:
        raise ValueError(f"--sz needs spin orbitals in pairs, but there are {len(wires)}.")
    weights = np.resize([-0.25, 0.25] if is_fermionic else [0.5], len(wires))
    return Sector.of(qml.dot(weights, [qml.Z([wire]) for wire in wires]), _checks.real("--sz", sz))


def problem(arguments: Namespace, h0: Any, content: FileContent, beta: float) -> ThermalProblem:
    """That of H1 in the ensemble of the flags."""
    h1, model = content.operator, qudit_model(arguments)
    if not (model or content.is_fermionic or any(getattr(arguments, flag) is not None for flag in FLAGS)):
        return ThermalProblem(h0, h1, beta)
    if arguments.electrons == FROM_FILE and content.electrons is None:
        raise ValueError("--electrons file needs an --h1 file that states them, as an FCIDUMP's NELEC does.")
    if arguments.electrons is not None and arguments.chemical_potential is not None:
        raise ValueError("--chemical-potential has no effect with --electrons, which fixes the number.")
    wires = _wires.natural_order(convert.wires_of(h0), convert.wires_of(h1))
    target = convert.to_hamiltonian("h1", h1, wires)
    is_fermionic = content.is_fermionic or hints.looks_fermionic(target)

    sector, number = None, qml.dot([0.5] * len(wires), [qml.I([wire]) - qml.Z([wire]) for wire in wires])
    if model:
        sector, number = _of_qudits(arguments, model, wires)
    elif arguments.electrons is not None:
        sector = _of_electrons(arguments, content)
    elif arguments.sz is not None:
        sector = _of_spin(arguments.sz, wires, is_fermionic=is_fermionic)
    if potential := arguments.chemical_potential:
        target -= convert.to_hamiltonian(
            "h1", _checks.real("--chemical-potential", potential) * number, wires
        )
    if is_fermionic and not model:
        target = hints.known_as_fermionic(target)
    return ThermalProblem(h0, target, beta, wires, sector=sector)
