"""Draw the diagrams of the manual and the tutorials into docs/images."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import pl_fluct as plf

GREY, BLUE, ORANGE, GREEN = "#ececec", "#d3e5f3", "#ffe0c2", "#d6ecd3"


class Box(NamedTuple):
    """A step of a circuit on the lines from `top` to `bottom`, with a caption below."""

    text: str
    top: int
    bottom: int
    colour: str
    caption: str = ""


def _box(ax: Axes, left: float, low: float, width: float, height: float, text: str, colour: str) -> None:
    ax.add_patch(FancyBboxPatch((left, low), width, height, "round,pad=0.03", fc=colour, ec="0.3", zorder=2))
    ax.text(left + width / 2, low + height / 2, text, ha="center", va="center", fontsize=12)


def _circuit(starts: Sequence[str], boxes: Sequence[Box], ends: Sequence[str]) -> Figure:
    figure = Figure(figsize=(10, 0.9 + 0.65 * len(starts)), layout="constrained")
    ax, length = figure.subplots(), 2 * len(boxes)
    for line, (start, end) in enumerate(zip(starts, ends, strict=True)):
        ax.plot([0, length], [-line, -line], color="0.3", zorder=1)
        ax.text(-0.1, -line, start, ha="right", va="center", fontsize=12)
        ax.text(length + 0.1, -line, end, va="center", fontsize=12)
    for place, box in enumerate(boxes):
        _box(ax, 2 * place + 0.3, -box.bottom - 0.3, 1.4, box.bottom - box.top + 0.6, box.text, box.colour)
        ax.text(2 * place + 1, 0.4 - len(starts), box.caption, ha="center", va="top")
    ax.set(xlim=(-0.1, length + 0.1), ylim=(-len(starts) - 0.3, 0.5))
    ax.axis("off")
    return figure


def circuit() -> Figure:
    """One block of the algorithm."""
    boxes = [
        Box("$U_0$", 1, 2, GREY, "prepare the easy state\nof $H_0$"),
        Box(r"$\mathcal{U}$", 1, 1, ORANGE, "turn it towards $H_1$\n(trained)"),
        Box(r"$e^{-\beta W/2}$", 0, 2, BLUE, "correct the weights\n(the queries)"),
        Box(r"$\mathcal{U}^*$", 2, 2, ORANGE, "turn the copy\nto match"),
    ]
    starts = [rf"{name} $|0\rangle$" for name in ("ancilla", "system", "copy")]
    return _circuit(starts, boxes, ["0 on success", r"$e^{-\beta H_1}/Z_1$", "ignored"])


def one_register() -> Figure:
    """The same with a drawn level in place of the copy."""
    boxes = [
        Box("level $m$", 1, 1, GREY, "drawn at random,\n" + r"with chance $e^{-\beta E_m}/Z_0$"),
        Box(r"$\mathcal{U}$", 1, 1, ORANGE, "turn it towards $H_1$"),
        Box(r"$e^{-\beta(H_1 - E_m)/2}$", 0, 1, BLUE, "correct the weights"),
    ]
    return _circuit([r"ancilla $|0\rangle$", r"system $|0\rangle$"], boxes, ["keep if 0", "pool the shots"])


def hadamard_test() -> Figure:
    """How a circuit measures ⟨A(t)B⟩."""
    boxes = [
        Box("thermal state", 1, 1, GREY, "ThermalStatePrep"),
        Box("$B$, if the\nprobe is 1", 0, 1, ORANGE, "disturb one branch"),
        Box("$e^{-iH_1t}$", 1, 1, BLUE, "wait"),
    ]
    return _circuit(
        [r"probe $|+\rangle$", r"system $|0\rangle$"], boxes, ["measure $X$ or $Y$", "measure $A$"]
    )


def thermofield() -> Figure:
    """The amplitudes of a thermofield double in the energy basis, at three temperatures."""
    figure, levels = Figure(figsize=(10, 3.3), layout="constrained"), np.linspace(0, 2.5, 6)
    cases = {"hot: maximally entangled": 0, "warm": 1, "cold: nearly the ground state": 6}
    for ax, (title, beta) in zip(figure.subplots(1, 3), cases.items(), strict=True):
        amplitudes = np.exp(-beta * levels / 2) / np.linalg.norm(np.exp(-beta * levels / 2))
        for energy, amplitude in zip(levels, amplitudes, strict=True):
            ax.hlines([energy] * 2, [0, 2], [1, 3], color="0.2")
            ax.plot([1.05, 1.95], [energy] * 2, color="C0", linewidth=16 * amplitude, solid_capstyle="butt")
        ax.set_xticks([0.5, 1.5, 2.5], ["system", r"$\propto e^{-\beta E/2}$", "copy"])
        ax.set(title=title, yticks=[], ylabel="energy $E$", ylim=(-0.3, 2.7), frame_on=False)
        ax.tick_params(length=0)
    return figure


def work() -> Figure:
    """The transitions between the levels of two small Hamiltonians, without and with a unitary."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    problem = plf.ThermalProblem(None, plf.models.ising(2, coupling=1.0), 1.0)
    (before, old), (after, new) = (np.linalg.eigh(h.matrix()) for h in (problem.initial, problem.target))
    cases = {
        r"$\mathcal{U} = 1$: some jumps are far": (np.abs(new.conj().T @ old) ** 2, "C0"),
        r"a good $\mathcal{U}$: each level goes to its partner": (np.eye(len(before)), "C1"),
    }
    for ax, (title, (chances, colour)) in zip(figure.subplots(1, 2), cases.items(), strict=True):
        ax.hlines(before, 0, 1, color="0.2")
        ax.hlines(after, 3, 4, color="0.2")
        for end, start in zip(*np.nonzero(chances > 1e-9), strict=True):
            style = {"arrowstyle": "->", "color": colour, "linewidth": 0.6 + 2.5 * chances[end, start]}
            ax.annotate("", (3, after[end]), (1, before[start]), arrowprops=style)
        ax.set_xticks([0.5, 2, 3.5], ["levels of $H_0$", "work $w$: the rise", "levels of $H_1$"])
        ax.set(title=title, yticks=[], ylabel="energy", frame_on=False)
        ax.tick_params(length=0)
    return figure


def series() -> Figure:
    """The series of a four-site plan over its work distribution."""
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    problem = plf.ThermalProblem(None, plf.models.ising(4), 1.0)
    plan = plf.plan(problem, 0.005, unitary=plf.optimal_unitary(problem, 0.005))
    plf.plots.series(plan, ax=figure.subplots())
    return figure


def learning() -> Figure:
    """The loop of a Boltzmann machine."""
    figure = Figure(figsize=(10, 2), layout="constrained")
    steps = {
        "couplings $\\theta$": GREY,
        "prepare\n" + r"$e^{-\beta H(\theta)}/Z$": BLUE,
        "measure\n" + r"$\langle P_k\rangle$": BLUE,
        "compare with\nthe data": GREEN,
    }
    ax, arrow = figure.subplots(), {"arrowstyle": "->", "linewidth": 1.5}
    for place, (text, colour) in enumerate(steps.items()):
        _box(ax, 2 * place, 0, 1.4, 1, text, colour)
        if place:
            ax.annotate("", (2 * place - 0.04, 0.5), (2 * place - 0.56, 0.5), arrowprops=arrow)
    back = {**arrow, "color": "C1", "connectionstyle": "bar,fraction=-0.05"}
    ax.annotate("", (0.7, -0.05), (6.7, -0.05), arrowprops=back)
    ax.text(3.7, -0.35, "the gradient, from correlators in the same state", ha="center", fontsize=12)
    ax.set(xlim=(-0.1, 7.5), ylim=(-0.7, 1.1))
    ax.axis("off")
    return figure


def draw_all(directory: Path) -> None:
    """One PNG for each diagram."""
    for draw in (circuit, one_register, hadamard_test, thermofield, work, series, learning):
        draw().savefig(directory / f"{draw.__name__.replace('_', '-')}.png", dpi=100)


if __name__ == "__main__":
    draw_all(Path(__file__).parent / "images")
