"""The choices of `plan`, by name. A new series, analysis or preparation is one new file and one row here.

A class is imported when it is first looked up, so the command line can list the names without PennyLane.
"""

from __future__ import annotations

from collections import UserDict
from pkgutil import resolve_name
from typing import Any


class Table(UserDict[str, Any]):
    """Classes by name; the first is the default. `data` has the rows as they are written."""

    def __getitem__(self, name: str) -> Any:
        return resolve_name(self.data[name])


SERIES = Table(
    {
        "fitted": "pl_fluct.planning.methods.fitted:Fitted",
        "window": "pl_fluct.planning.methods.window:Windowed",
        "smooth": "pl_fluct.planning.methods.smooth:Smooth",
        "paper": "pl_fluct.planning.methods.paper:Paper",
        "hubbard-stratonovich": "pl_fluct.planning.methods.hubbard_stratonovich:HubbardStratonovich",
    }
)
ANALYSES = Table(
    {
        "dense": "pl_fluct.planning.analyses.dense:DenseAnalysis",
        "bounds": "pl_fluct.planning.analyses.bounds:BoundsAnalysis",
        "tensor": "pl_fluct.planning.analyses.tensor:TensorAnalysis",
        "stochastic": "pl_fluct.planning.analyses.stochastic:StochasticAnalysis",
        "cluster": "pl_fluct.planning.analyses.cluster:ClusterAnalysis",
    }
)
PREPARATIONS = Table(
    {
        "direct": "pl_fluct.planning.compiled_start:CompiledStart",
        "plan": "pl_fluct.planning.earlier:EarlierPlan",
        "gates": "pl_fluct.preparations.own_circuit:OwnCircuit",
    }
)
"""The kinds of `u0`, by their keys in a saved plan. The first that takes a user's argument gets it."""
BLOCKS = Table(
    {
        "gqsp": "pl_fluct.series.blocks:GQSP",
        "qsp": "pl_fluct.series.blocks:PaperQSP",
        "lcu": "pl_fluct.series.blocks:LCU",
    }
)
EVOLUTIONS = Table(
    {
        "exact": "pl_fluct.evolution.exact:ExactEvolution",
        "trotter": "pl_fluct.evolution.trotter:TrotterEvolution",
        "qubitization": "pl_fluct.evolution.qubitization:QubitizedEvolution",
    }
)
METHODS = ("filter", "direct", "cheapest")
CONNECTIVITIES = ("all", "line")
REUSES = ("copy", "all")
AMPLIFICATIONS = ("exact", "fixed-point", "none")
UNITARIES = ("identity", "trained", "optimal", "ramp")
"""The unitaries that the command line and sweeps know by name."""
