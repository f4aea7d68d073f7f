# The public names. Type checkers read this file, and `__init__.py` loads each from the module given here.
# isort: skip_file

from pl_fluct import plots as plots
from pl_fluct._version import __version__ as __version__
from pl_fluct.backends.ledger import DryRun as DryRun
from pl_fluct.differentiable.expval import thermal_expval as thermal_expval
from pl_fluct.execution.free_energy import (
    FreeEnergyEstimate as FreeEnergyEstimate,
    free_energy_from_success as free_energy_from_success,
    free_energy_from_work as free_energy_from_work,
)
from pl_fluct.execution.prepare import prepare as prepare, run as run
from pl_fluct.execution.qasm import to_openqasm as to_openqasm
from pl_fluct.execution.schemes import (
    RejectionResult as RejectionResult,
    rejection_sampling as rejection_sampling,
    sample_work as sample_work,
)
from pl_fluct.files import read_hamiltonian as read_hamiltonian
from pl_fluct.hamiltonians import models as models
from pl_fluct.hamiltonians.sectors.qudits import Qudits as Qudits
from pl_fluct.hamiltonians.sectors.sector import Sector as Sector
from pl_fluct.planning.chain import plan_chain as plan_chain
from pl_fluct.planning.comparison import CostComparison as CostComparison, compare_costs as compare_costs
from pl_fluct.planning.moments import work_moments as work_moments
from pl_fluct.planning.plan import Plan as Plan
from pl_fluct.planning.planner import plan as plan
from pl_fluct.planning.resources import Resources as Resources, TooCostlyError as TooCostlyError
from pl_fluct.problem import ThermalProblem as ThermalProblem
from pl_fluct.results.estimates import Estimate as Estimate
from pl_fluct.results.mixed_result import MixedResult as MixedResult
from pl_fluct.results.observables.intervals import Bounded as Bounded, Correlation as Correlation
from pl_fluct.results.result import Result as Result, SampledResult as SampledResult
from pl_fluct.results.stochastic_result import StochasticResult as StochasticResult
from pl_fluct.results.tensor_result import TensorResult as TensorResult
from pl_fluct.starts.choice import choose_start as choose_start
from pl_fluct.starts.methods import thermal_plan as thermal_plan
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
from pl_fluct.training.objectives.losses import (
    amplitude_loss as amplitude_loss,
    cutoff_loss as cutoff_loss,
    mean_work as mean_work,
)
from pl_fluct.training.objectives.renyi import renyi_loss as renyi_loss
from pl_fluct.training.result import TrainingResult as TrainingResult
from pl_fluct.training.train import train_unitary as train_unitary
from pl_fluct.work.bounds import cutoff_bound as cutoff_bound, free_energy_bounds as free_energy_bounds
from pl_fluct.work.distribution import (
    WorkDistribution as WorkDistribution,
    work_distribution as work_distribution,
)
from pl_fluct.work.moments import WorkMoments as WorkMoments
from pl_fluct.work.optimal import optimal_cutoff as optimal_cutoff, optimal_unitary as optimal_unitary
from pl_fluct.execution.reuse.budget import Budgets as Budgets, choose_budget as choose_budget
