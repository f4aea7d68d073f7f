"""Certified thermal-state preparation from fluctuation theorems, as a PennyLane plugin.

Names load on first use, so importing the package imports neither PennyLane nor torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pl_fluct._version import __version__ as __version__

_MODULES = {"models": "hamiltonians.models", "plots": "plots"}
_NAMES = {
    "problem": ["ThermalProblem"],
    "files": ["read_hamiltonian"],
    "work.distribution": ["WorkDistribution", "work_distribution"],
    "work.moments": ["WorkMoments"],
    "planning.moments": ["work_moments"],
    "work.optimal": ["optimal_cutoff", "optimal_unitary"],
    "work.bounds": ["cutoff_bound", "free_energy_bounds"],
    "planning.planner": ["plan"],
    "planning.plan": ["Plan"],
    "planning.resources": ["Resources", "TooCostlyError"],
    "planning.chain": ["plan_chain"],
    "planning.comparison": ["CostComparison", "compare_costs"],
    "templates.thermofield_prep": ["ThermoFieldPrep"],
    "templates.work_evolution": ["WorkEvolution"],
    "templates.fourier_lcu": ["FourierLCU"],
    "templates.qsp_block": ["QSPBlock"],
    "templates.thermal_state_prep": ["ThermalStatePrep"],
    "templates.linear_ramp": ["LinearRamp"],
    "templates.conjugation": ["conjugate"],
    "training.ansatze.base": ["Ansatz"],
    "training.ansatze.factory": ["make_ansatz"],
    "training.objectives.losses": ["amplitude_loss", "cutoff_loss", "mean_work"],
    "training.objectives.renyi": ["renyi_loss"],
    "starts.choice": ["choose_start", "thermal_plan"],
    "starts.result": ["Start"],
    "training.result": ["TrainingResult"],
    "training.train": ["train_unitary"],
    "execution.prepare": ["prepare", "run"],
    "results.result": ["Estimate", "Result", "SampledResult"],
    "results.mixed_result": ["MixedResult"],
    "results.observables.intervals": ["Bounded", "Correlation"],
    "results.tensor_result": ["TensorResult"],
    "execution.schemes": ["RejectionResult", "rejection_sampling", "sample_work"],
    "execution.free_energy": ["FreeEnergyEstimate", "free_energy_from_success", "free_energy_from_work"],
    "execution.qasm": ["to_openqasm"],
    "sweeps.sweep": ["sweep"],
    "differentiable": ["thermal_expval"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

if TYPE_CHECKING:
    from pl_fluct import plots as plots
    from pl_fluct.differentiable import thermal_expval as thermal_expval
    from pl_fluct.execution.free_energy import FreeEnergyEstimate as FreeEnergyEstimate
    from pl_fluct.execution.free_energy import free_energy_from_success as free_energy_from_success
    from pl_fluct.execution.free_energy import free_energy_from_work as free_energy_from_work
    from pl_fluct.execution.prepare import prepare as prepare
    from pl_fluct.execution.prepare import run as run
    from pl_fluct.execution.qasm import to_openqasm as to_openqasm
    from pl_fluct.execution.schemes import RejectionResult as RejectionResult
    from pl_fluct.execution.schemes import rejection_sampling as rejection_sampling
    from pl_fluct.execution.schemes import sample_work as sample_work
    from pl_fluct.files import read_hamiltonian as read_hamiltonian
    from pl_fluct.hamiltonians import models as models
    from pl_fluct.planning.chain import plan_chain as plan_chain
    from pl_fluct.planning.comparison import CostComparison as CostComparison
    from pl_fluct.planning.comparison import compare_costs as compare_costs
    from pl_fluct.planning.moments import work_moments as work_moments
    from pl_fluct.planning.plan import Plan as Plan
    from pl_fluct.planning.planner import plan as plan
    from pl_fluct.planning.resources import Resources as Resources
    from pl_fluct.planning.resources import TooCostlyError as TooCostlyError
    from pl_fluct.problem import ThermalProblem as ThermalProblem
    from pl_fluct.results.mixed_result import MixedResult as MixedResult
    from pl_fluct.results.observables.intervals import Bounded as Bounded
    from pl_fluct.results.observables.intervals import Correlation as Correlation
    from pl_fluct.results.result import Estimate as Estimate
    from pl_fluct.results.result import Result as Result
    from pl_fluct.results.result import SampledResult as SampledResult
    from pl_fluct.results.tensor_result import TensorResult as TensorResult
    from pl_fluct.starts.choice import choose_start as choose_start
    from pl_fluct.starts.choice import thermal_plan as thermal_plan
    from pl_fluct.starts.result import Start as Start
    from pl_fluct.sweeps.sweep import sweep as sweep
    from pl_fluct.templates.conjugation import conjugate as conjugate
    from pl_fluct.templates.fourier_lcu import FourierLCU as FourierLCU
    from pl_fluct.templates.linear_ramp import LinearRamp as LinearRamp
    from pl_fluct.templates.qsp_block import QSPBlock as QSPBlock
    from pl_fluct.templates.thermal_state_prep import ThermalStatePrep as ThermalStatePrep
    from pl_fluct.templates.thermofield_prep import ThermoFieldPrep as ThermoFieldPrep
    from pl_fluct.templates.work_evolution import WorkEvolution as WorkEvolution
    from pl_fluct.training.ansatze.base import Ansatz as Ansatz
    from pl_fluct.training.ansatze.factory import make_ansatz as make_ansatz
    from pl_fluct.training.objectives.losses import amplitude_loss as amplitude_loss
    from pl_fluct.training.objectives.losses import cutoff_loss as cutoff_loss
    from pl_fluct.training.objectives.losses import mean_work as mean_work
    from pl_fluct.training.objectives.renyi import renyi_loss as renyi_loss
    from pl_fluct.training.result import TrainingResult as TrainingResult
    from pl_fluct.training.train import train_unitary as train_unitary
    from pl_fluct.work.bounds import cutoff_bound as cutoff_bound
    from pl_fluct.work.bounds import free_energy_bounds as free_energy_bounds
    from pl_fluct.work.distribution import WorkDistribution as WorkDistribution
    from pl_fluct.work.distribution import work_distribution as work_distribution
    from pl_fluct.work.moments import WorkMoments as WorkMoments
    from pl_fluct.work.optimal import optimal_cutoff as optimal_cutoff
    from pl_fluct.work.optimal import optimal_unitary as optimal_unitary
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
