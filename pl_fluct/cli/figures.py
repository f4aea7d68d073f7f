"""The paper's numerical figures, recomputed. All but the first and last are for its Ising chain at β = 1.

| function | the paper's figure |
|---|---|
| `fourier` | fig:Fourierapproximation, with h(x) from eq:herf |
| `cutoff` | fig:EpsilonAndTmax |
| `distributions` | fig:WorkDistributions |
| `scaling` | fig:WorkCutScaling |
| `phases` | fig:QSPPACK_results |
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pennylane as qml
from matplotlib.figure import Figure
from scipy.special import erfc

from pl_fluct import _files, plots
from pl_fluct.hamiltonians.models import ising
from pl_fluct.problem import ThermalProblem
from pl_fluct.series import smooth
from pl_fluct.series.window import Window
from pl_fluct.sweeps import reports
from pl_fluct.templates.linear_ramp import LinearRamp
from pl_fluct.templates.qsp_block import QSPBlock
from pl_fluct.training.ansatze.factory import make_ansatz
from pl_fluct.training.result import TrainingResult
from pl_fluct.work.distribution import WorkDistribution, work_distribution
from pl_fluct.work.optimal import optimal_cutoff, optimal_unitary

_EPSILON = 0.005
_SITES = 6
_CUTOFF = "largest cutoff $w_l$"
Rows = list[dict[str, Any]]


@cache
def _chain(sites: int) -> ThermalProblem:
    return ThermalProblem(None, ising(sites), 1.0)


@cache
def _trained(sites: int, ansatz: str = "brickwall") -> TrainingResult:
    return reports.train_fully(_chain(sites), _EPSILON, ansatz=ansatz, layers=4 if ansatz == "ramp" else None)


def _ramp(sites: int, time: float) -> WorkDistribution:
    return work_distribution(_chain(sites), LinearRamp(_chain(sites), time) if time else None)


def _six_site_distributions() -> dict[str, WorkDistribution]:
    problem = _chain(_SITES)
    return {f"T = {time}": _ramp(_SITES, time) for time in (0, 2, 6, 30)} | {
        "trained": work_distribution(problem, _trained(_SITES).unitary),
        "optimal": work_distribution(problem, optimal_unitary(problem, 0)),
    }


def _legend_below(ax: Any, columns: int) -> None:
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=columns)


def fourier(figure: Figure, quick: bool) -> Rows:
    """h(x) and |H(ω)| for Δ = 4."""
    x, omega, big_delta = np.linspace(-8, 6, 281), np.linspace(-8, 8, 281), 4
    h = np.exp(-x) * erfc(-big_delta - x) / 2
    scale = math.exp(big_delta + 0.25) / math.sqrt(math.tau)
    transform = scale * np.abs(smooth.transform(omega, math.sqrt(0.5), big_delta + 0.5))
    left, right = figure.subplots(1, 2)
    left.plot(x, h, label="$h(x)$")
    left.plot(x, np.exp(-x), "--", color="black", label="$e^{-x}$")
    left.set(xlabel="$x$", ylim=(-1, 1.3 * h.max()), title=r"$\Delta = 4$")
    left.legend()
    right.plot(omega, transform)
    right.set(xlabel=r"$\omega$", ylabel=r"$|H(\omega)|$")
    return [
        dict(zip(("x", "h", "omega", "abs_H"), row, strict=True))
        for row in zip(x, h, omega, transform, strict=True)
    ]


def cutoff(figure: Figure, quick: bool) -> Rows:
    """The cutoff against ε, and against the ramp's duration, at six sites."""
    left, right = figure.subplots(1, 2, sharey=True)
    errors = np.geomspace(1e-4, 0.5, 40 if quick else 150)
    distributions = _six_site_distributions()
    rows = []
    for label, distribution in distributions.items():
        values = [distribution.cutoff(error) for error in errors]
        left.semilogx(errors, values, "--" if label == "optimal" else "-", label=label)
        rows += [
            {"panel": "epsilon", "unitary": label, "epsilon": e, "cutoff": v}
            for e, v in zip(errors, values, strict=True)
        ]
    title = f"{_SITES} sites; trained at $\\epsilon = {_EPSILON}$"
    left.set(xlabel=r"error $\epsilon$", ylabel=_CUTOFF, title=title)
    _legend_below(left, columns=3)

    times = np.geomspace(0.3, 300, 16 if quick else 60).tolist()
    ramps = [_ramp(_SITES, time) for time in times]
    for error in (0.5, 0.05, _EPSILON, 0.0005):
        values = [ramp.cutoff(error) for ramp in ramps]
        right.semilogx(times, values, label=f"ramp, $\\epsilon = {error}$")
        rows += [
            {"panel": "time", "unitary": "ramp", "epsilon": error, "cutoff": v, "time": t}
            for t, v in zip(times, values, strict=True)
        ]
    for label, style in (("trained", ":"), ("optimal", "--")):
        height = distributions[label].cutoff(_EPSILON)
        right.axhline(height, color="black", linestyle=style, label=f"{label}, $\\epsilon = {_EPSILON}$")
    right.set(xlabel="duration $T$")
    _legend_below(right, columns=2)
    return rows


def distributions(figure: Figure, quick: bool) -> Rows:
    """The binned work distributions at six sites, on both scales."""
    named = _six_site_distributions()
    left, right = figure.subplots(1, 2, width_ratios=(2, 1))
    plots.work_distributions(named, _EPSILON, ax=left)
    plots.work_distributions(named, ax=right).set(yscale="linear", ylim=(0, 0.6), xlim=(-3, 5))
    right.get_legend().remove()
    cutoffs = {label: distribution.cutoff(_EPSILON) for label, distribution in named.items()}
    return [
        {"unitary": label, "work": work, "probability": probability, "cutoff": cutoffs[label]}
        for label, distribution in named.items()
        for work, probability in zip(distribution.values, distribution.probabilities, strict=True)
    ]


def scaling(figure: Figure, quick: bool) -> Rows:
    """The cutoff against size. On the left, chains past 8 sites reuse the ramp trained there."""
    rows, longest = [], _SITES if quick else 8
    for sites in range(2, 8 if quick else 12):
        print(f"  {sites} sites", file=sys.stderr, flush=True)
        problem, times = _chain(sites), {"T = 0": 0, "T = 2": 2, "T = n": sites, "T = 5n": 5 * sites}
        cutoffs: dict[str, Any] = {
            label: _ramp(sites, time).cutoff(_EPSILON) for label, time in times.items()
        }
        if sites <= longest:
            cutoffs["trained brick wall"] = _trained(sites).cutoff
        schedule = _trained(min(sites, longest), "ramp")
        reused = make_ansatz(problem, "ramp", layers=schedule.layers, weights=schedule.weights)
        of_reused = work_distribution(problem, reused.snapshot())
        cutoffs[f"trained ramp (reused past {longest} sites)"] = of_reused.cutoff(_EPSILON)
        cutoffs["optimal"] = optimal_cutoff(problem, _EPSILON)
        rows += [{"sites": sites, "unitary": label, "cutoff": value} for label, value in cutoffs.items()]
    ax, beyond = figure.subplots(1, 2)
    for label in dict.fromkeys(row["unitary"] for row in rows):
        points = [(row["sites"], row["cutoff"]) for row in rows if row["unitary"] == label]
        ax.plot(*zip(*points, strict=True), "k--" if label == "optimal" else "o-", markersize=4, label=label)
    ax.set(xlabel="sites $n$", ylabel=_CUTOFF, title=f"by diagonalisation, $\\epsilon = {_EPSILON}$")
    _legend_below(ax, columns=2)
    return rows + _long_chains(beyond, quick)


def _long_chains(ax: Any, quick: bool) -> Rows:
    """Past diagonalisation, the cutoff that the moments of the work certify, for 𝒰 = 1 and trained."""
    results = {}
    for sites in (14, 20) if quick else (14, 20, 30, 50, 70, 100):
        print(f"  {sites} sites", file=sys.stderr, flush=True)
        results[sites] = reports.train_fully(_chain(sites), _EPSILON, layers=2, steps=200 if quick else None)
    rows: Rows = []
    for label, name, colour in (("T = 0", "identity_cutoff", "C0"), ("trained brick wall", "cutoff", "C4")):
        cutoffs = [getattr(result, name) for result in results.values()]
        ax.plot(list(results), cutoffs, "o-", color=colour, markersize=4, label=label)
        rows += [
            {"sites": sites, "unitary": f"{label}, Chernoff", "cutoff": value}
            for sites, value in zip(results, cutoffs, strict=True)
        ]
    ax.set(xlabel="sites $n$", ylabel="Chernoff cutoff $w_l$", title="by tensor networks")
    _legend_below(ax, columns=2)
    return rows


def phases(figure: Figure, quick: bool) -> Rows:
    """Φ1 and Φ2 for the appendix's case, βw_max = 50 and βw_l = −1."""
    series = smooth.paper_series(Window(1.0, -1.0, 50.0, -1.0, 0.0, 0.0), _EPSILON)
    block = QSPBlock(qml.Identity("system"), series.divided(2 * series.l1).coefficients, range(3))
    title = (
        f"$J = {series.degree}$, $\\delta = {2 * series.step:.4f}$; the first and last phases are left out"
    )
    plots.phases(block, ax=figure.subplots()).set_title(title)
    return [{"index": index, "phi_1": a, "phi_2": b} for index, (a, b) in enumerate(block.angles.T)]


def write_figures(output: _files.PathLike, names: Iterable[str], *, quick: bool) -> list[Path]:
    """Write NAME.png and NAME.csv for each figure."""
    builders = {build.__name__: build for build in (fourier, cutoff, distributions, scaling, phases)}
    directory = _files.make_directory("--output", output)
    written = []
    for name in names:
        print(f"computing {name}", file=sys.stderr, flush=True)
        figure = Figure(figsize=(10, 4.6), layout="constrained")
        table, image = directory / f"{name}.csv", directory / f"{name}.png"
        _files.write_csv(table, builders[name](figure, quick))
        figure.savefig(image, dpi=130)
        written += [image, table]
    return written
