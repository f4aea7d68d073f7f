"""Plots. Each takes an optional `ax` and returns the axes that it drew on."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pl_fluct import _checks, _report
from pl_fluct.execution.reuse.budget import Budgets
from pl_fluct.planning.comparison import DRIVEN, IDENTITY, INFINITE, SERIES, CostComparison
from pl_fluct.planning.plan import Plan
from pl_fluct.results.observables.intervals import Correlation
from pl_fluct.series import fourier
from pl_fluct.templates.qsp_block import QSPBlock
from pl_fluct.training.result import TrainingResult
from pl_fluct.work.distribution import WorkDistribution, work_distribution

__all__ = [
    "against_temperature",
    "costs",
    "error_against_budget",
    "phases",
    "series",
    "spectrum",
    "training",
    "work_distributions",
]


_START_COLOURS = {INFINITE: "0.6", IDENTITY: "C0", DRIVEN: "C1"}
"""As `work_distributions` colours the identity and a unitary, given in that order."""
_MAX_SHADED_SITES = 10
"""The work distribution has 4ⁿ values, which take under a second at this size."""
_SWEEP_AXES = {
    "problem": "{}",
    "epsilon": "ε = {}",
    "unitary": "{}",
    "ramp_time": "T = {}",
    "seed": "seed {}",
}
"""A sweep's axes other than β, each with its form in a legend."""


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]


def work_distributions(
    distributions: WorkDistribution | Mapping[str, WorkDistribution],
    epsilon: float | None = None,
    *,
    bins: int = 60,
    ax: Axes | None = None,
) -> Axes:
    """Binned P(w) on a logarithmic scale, with a dotted line at each cutoff if `epsilon` is given.

    `distributions` is one distribution, or a mapping from labels to them.
    """
    named = dict(distributions) if isinstance(distributions, Mapping) else {"P(w)": distributions}
    if not named:
        raise ValueError("`distributions` must hold at least one distribution, but is empty.")
    for distribution in named.values():
        _checks.instance("distributions", distribution, WorkDistribution)
    ends = [value for distribution in named.values() for value in distribution.values[[0, -1]]]
    edges = np.histogram_bin_edges(ends, _checks.integer("bins", bins, minimum=1, maximum=10_000))
    ax, handles = _axes(ax), []
    for index, distribution in enumerate(named.values()):
        weights = np.histogram(distribution.values, edges, weights=distribution.probabilities)[0]
        ax.stairs(weights, edges, fill=True, alpha=0.2 / len(named), color=f"C{index}")
        handles.append(ax.stairs(weights, edges, color=f"C{index}", linewidth=1.3))
        if epsilon is not None:
            ax.axvline(distribution.cutoff(epsilon), color=f"C{index}", linestyle=":", linewidth=1.8)
    top = 10 ** (1 + 1.2 * math.ceil(len(named) / 3))  # Room for the legend's rows of three.
    ax.set(xlabel="work $w$", ylabel="probability in bin", yscale="log", ylim=(1e-14, top))
    if epsilon is not None:
        ax.set_title(f"dotted: cutoff at $\\epsilon = {epsilon:g}$", fontsize="medium")
    ax.set_yticks(10.0 ** np.arange(-14, 1, 2))
    for text in ax.legend(handles, list(map(str, named)), loc="upper right", ncols=3).get_texts():
        text.set_parse_math(False)
    return ax


def series(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The series that the plan's block holds, against the exponential that it follows.

    A series need only be right where the work has weight. Up to 10 sites, P(w) is shaded behind it.
    """
    _checks.instance("plan", plan, Plan)
    if plan.method != "filter":
        raise ValueError(f"`plan` must have method='filter' to have a series, but has {plan.method!r}.")
    evolution, offset = plan.filter.evolution, plan.problem.work_offset
    lowest, highest = plan.work_analysis.relevant_range
    coefficients = plan.coefficients
    padding = 0.02 * (highest - lowest) or 0.5
    work = np.linspace(lowest - padding, highest + padding, 2000)
    if not evolution.is_linear:
        angles = plan.step * np.sqrt(np.maximum(work + offset, 0))
    else:
        angles = plan.step * work + evolution.phase
    values = np.abs(fourier.evaluate(coefficients, angles))
    exponential = np.exp(np.clip(plan.filter.log_scale - plan.problem.beta * work / 2, -600, 600))
    ax = _axes(ax)
    ax.semilogy(work + offset, exponential, "--", color="black", label=r"$\propto e^{-\beta w/2}$")
    ax.semilogy(work + offset, values, label=f"|{plan.options['series']} series|, $J = {plan.degree}$")
    if plan.cutoff >= work[0] + offset:
        ax.axvline(plan.cutoff, color="gray", linestyle=":", label="cutoff")
    ax.set(xlabel="work $w$", ylabel="amplitude", ylim=(max(exponential.min(), 1e-16) / 3, 4))
    handles = ax.get_legend_handles_labels()[0]
    if plan.problem.sites <= _MAX_SHADED_SITES:
        handles.append(_shade_work(plan, ax, np.linspace(work[0], work[-1], 61) + offset))
    ax.legend(handles=handles, loc="lower left")
    return ax


def _shade_work(plan: Plan, ax: Axes, edges: np.ndarray) -> Any:
    """P(w) in bins, on an axis of its own behind `ax`."""
    found = work_distribution(plan.problem, plan.preparation.unitary)
    weights = np.histogram(found.values, edges, weights=found.probabilities)[0]
    behind = ax.twinx()
    behind.set(yscale="log", ylim=(1e-10, 1), ylabel="probability in bin")
    ax.set(zorder=behind.get_zorder() + 1, facecolor="none")
    return behind.stairs(weights, edges, fill=True, color="0.85", label="$P(w)$")


def training(result: TrainingResult, *, ax: Axes | None = None) -> Axes:
    """The best cutoff at each step, between those of 𝒰 = 1 and 𝒰_opt; or the loss, where there is none."""
    _checks.instance("result", result, TrainingResult)
    ax, problem = _axes(ax), result.problem
    lines = {
        r"$\mathcal{U}_\mathrm{opt}$": result.optimal_cutoff,
        r"$\mathcal{U} = 1$": result.identity_cutoff,
    }
    if result.objective == "renyi":
        ax.semilogy([step.loss for step in result.history], label="trained")
        lines = {}
    elif result.objective == "mean-work":
        ax.plot([step.loss if step.cutoff is None else np.nan for step in result.history], label="trained")
        lines = {}
        if problem.target.can_diagonalise:
            initial = problem.initial.spectrum
            least = initial.populations(problem.beta) @ (problem.target.spectrum.levels - initial.levels)
            lines[r"$\mathcal{U}_\mathrm{opt}$"] = float(least) + problem.work_offset
    else:
        cutoffs = np.array([step.cutoff for step in result.history], float)
        ax.plot(cutoffs, drawstyle="steps-post", label="trained")
    for (label, value), style in zip(lines.items(), ("--", ":"), strict=False):
        if value is not None:
            ax.axhline(value, color="black", linestyle=style, label=label)
    losses = {"mean-work": "mean work", "renyi": r"Rényi divergence $D_\alpha$, at rising $\alpha$"}
    ax.set(xlabel="step", ylabel=losses.get(result.objective, "work cutoff $w_l$"))
    ax.legend(loc="center right")
    return ax


def phases(source: Any, *, ax: Axes | None = None) -> Axes:
    """The angles of a plan or of a `QSPBlock`. As in the paper, Φ1 and Φ2 are shown without their ends."""
    if not isinstance(source, Plan | QSPBlock):
        raise TypeError(f"`source` must be a Plan or a QSPBlock, but is {_checks.show(source)}.")
    angles, ax = source.angles, _axes(ax)
    if len(angles) == 2:
        for row, label in zip(angles, (r"$\Phi_1$", r"$\Phi_2$"), strict=True):
            ax.plot(np.arange(1, len(row) - 1), row[1:-1], ".-", markersize=3, linewidth=0.8, label=label)
    else:
        for column, label in zip(angles.T, (r"$\phi$", r"$\theta$", r"$\omega$"), strict=True):
            ax.plot(column, ".-", linewidth=0.8, label=label)
    ax.set(xlabel="rotation", ylabel="angle (rad)")
    ax.legend()
    return ax


def costs(comparison: CostComparison, *, ax: Axes | None = None) -> Axes:
    """The queries for each series and each start, as bars on a logarithmic scale."""
    _checks.instance("comparison", comparison, CostComparison)
    ax = _axes(ax)
    starts = list(dict.fromkeys(start for _, start in comparison.plans))
    for index, start in enumerate(starts):
        counts = [comparison.plans[name, start].queries for name in SERIES]
        places = np.arange(len(SERIES)) + (index - (len(starts) - 1) / 2) * 0.9 / len(starts)
        # Logarithms are taken here, since a count may be past the range of a float.
        heights = [math.log10(max(count, 1)) for count in counts]
        bars = ax.bar(places, heights, 0.85 / len(starts), label=start, color=_START_COLOURS.get(start))
        ax.bar_label(bars, list(map(_report.number, counts)), fontsize=8)
    ax.set_xticks(range(len(SERIES)), SERIES)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:.0f}}}$")
    ax.set(xlabel="series", ylabel="queries", ymargin=0.1)
    ax.legend(title="start")
    return ax


def error_against_budget(budgets: Budgets, *, ax: Axes | None = None) -> Axes:
    """The total error of each of `choose_budget`'s circuits, with and without the noise."""
    _checks.instance("budgets", budgets, Budgets)
    most, _, errors, noiseless, _ = zip(*budgets.trials, strict=True)
    ax = _axes(ax)
    ax.plot(most, errors, "o-", label="with the noise")
    ax.plot(most, noiseless, "o--", label="with none")
    ax.axvline(budgets.max_cnots, color="0.6", linestyle=":", label=f"best: {budgets.max_cnots:,}")
    ax.set(xlabel="max_cnots", ylabel="total error of the energy's terms")
    if min(*errors, *noiseless) > 0:
        ax.set_yscale("log")
    ax.legend()
    return ax


def spectrum(
    frequencies: Any, values: Correlation, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """What `Result.spectrum` gave at these frequencies, in a band that holds the exact spectrum.

    The imaginary part is drawn too, dashed, if it is anywhere further from 0 than the radius.
    """
    _checks.instance("values", values, Correlation)
    frequencies = _checks.array("frequencies", frequencies, float)
    if frequencies.ndim != 1 or frequencies.shape != values.shape:
        raise ValueError(
            f"`frequencies` must be a list with one entry for each of `values`, of shape {values.shape}, "
            f"but has shape {frequencies.shape}."
        )
    order, ax = np.argsort(frequencies), _axes(ax)
    parts = [(values.real, "-", label)]
    if (np.abs(values.imag) > values.radius).any():
        prefix = "" if label is None else f"{label}, "
        parts = [(values.real, "-", f"{prefix}real"), (values.imag, "--", f"{prefix}imaginary")]
    colour, radius = None, values.radius[order]
    for part, style, name in parts:
        [line] = ax.plot(frequencies[order], part[order], style, color=colour, label=name)
        colour = line.get_color()
        low, high = part[order] - radius, part[order] + radius
        ax.fill_between(frequencies[order], low, high, color=colour, alpha=0.2, linewidth=0)
    ax.set(xlabel=r"frequency $\omega$", ylabel=r"$S(\omega)$")
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def against_temperature(
    rows: Sequence[Mapping[str, Any]], observable: str, *, ax: Axes | None = None
) -> Axes:
    """One of a sweep's observables against T = 1/β, with a bar for each interval.

    There is a curve for each combination of the other axes. Points that failed, or have β = 0, are left out.
    """
    if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
        raise TypeError(f"`rows` must be the list that `sweep` returns, but is {_checks.show(rows)}.")
    known = sorted({name.removesuffix("_low") for row in rows for name in row if name.endswith("_low")})
    if observable not in known:
        raise ValueError(f"`observable` must be one of the sweep's, {known}, but is {observable!r}.")
    shown = [row for row in rows if row.get(f"{observable}_low") is not None and row["beta"] > 0]
    varied = [name for name in _SWEEP_AXES if len({row.get(name) for row in shown}) > 1]
    curves: dict[str, list[list[float]]] = {}
    for row in shown:
        label = ", ".join(_SWEEP_AXES[name].format(row[name]) for name in varied if row[name] is not None)
        values = (row[observable + end] for end in ("", "_low", "_high"))
        curves.setdefault(label, []).append([1 / row["beta"], *values])
    ax, handles = _axes(ax), []
    for points in curves.values():
        temperatures, value, low, high = np.array(sorted(points), float).T
        handles += ax.plot(temperatures, value, "o-", markersize=4)
        ax.fill_between(temperatures, low, high, color=handles[-1].get_color(), alpha=0.15, linewidth=0)
        ax.vlines(temperatures, low, high, color=handles[-1].get_color())
    ax.set_xlabel(r"temperature $1/\beta$")
    ax.set_ylabel(observable.replace("_", " "), parse_math=False)
    if varied:
        for text in ax.legend(handles, list(curves)).get_texts():
            text.set_parse_math(False)
    return ax
