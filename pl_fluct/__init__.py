"""Certified thermal-state preparation from fluctuation theorems, as a PennyLane plugin.

Names load on first use, so importing the package imports neither PennyLane nor torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_MODULES = {"models": "hamiltonians.models", "plots": "plots"}
_NAMES = {
    "problem": ["ThermalProblem"],
    "hamiltonians.reading": ["read_hamiltonian"],
    "work.distribution": ["WorkDistribution", "work_distribution"],
    "work.optimal": ["optimal_cutoff", "optimal_unitary"],
    "work.bounds": ["cutoff_bound", "free_energy_bounds"],
    "planning.planner": ["plan"],
    "planning.plan": ["Plan"],
    "planning.parts": ["Resources", "TooCostlyError"],
    "planning.chain": ["plan_chain"],
    "planning.comparison": ["CostComparison", "compare_costs"],
    "templates.thermofield_prep": ["ThermoFieldPrep"],
    "templates.work_evolution": ["WorkEvolution"],
    "templates.fourier_lcu": ["FourierLCU"],
    "templates.qsp_block": ["QSPBlock"],
    "templates.thermal_state_prep": ["ThermalStatePrep"],
    "templates.linear_ramp": ["LinearRamp"],
    "templates.conjugation": ["conjugate"],
    "training.ansatz": ["Ansatz"],
    "training.factory": ["make_ansatz"],
    "training.losses": ["amplitude_loss", "cutoff_loss", "mean_work"],
    "training.result": ["TrainingResult"],
    "training.train": ["train_unitary"],
    "running.prepare": ["prepare", "run"],
    "running.results": ["Estimate", "Result", "SampledResult"],
    "running.schemes": ["RejectionResult", "rejection_sampling", "sample_work"],
    "running.free_energy": ["FreeEnergyEstimate", "free_energy_from_success", "free_energy_from_work"],
    "running.qasm": ["to_openqasm"],
    "running.sweeps": ["sweep"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

if TYPE_CHECKING:
    pass
else:
    __all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        value = import_module(f"{__name__}.{_MODULES[name]}")
    elif name in _HOMES:
        value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES, "__version__"])
