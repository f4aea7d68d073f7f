"""Bounds on the cutoff and on the free-energy difference that need no spectrum of H0 or H1.

With V = H1 − H0, each of these cutoffs leaves a reverse weight of at most (ε/6)² below it:

    general        w_l = −6‖V‖/ε                                         `thm:w_lgeneral`
    commuting      w_l = −‖V‖, if H0 and H1 commute                      `thm:w_lcommuting`
    local          w_l = −2Mv − 2hgk·ln(6/ε)                             `thm:w_llocal`
    local-tight    w_l = (ln(ε/6) − ∫₀ᵃ ‖e^{−sH0} V e^{sH0}‖ ds)/a       for any a > 0

The last is the proof of `app:EigenspaceOverlap`, with its parameter a left free. The paper states them for
𝒰 = 1. With any other 𝒰, the work is that of a sudden change from 𝒰H0𝒰† to H1, so they apply to that pair.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import exprel

from pl_fluct import _checks
from pl_fluct._limits import MAX_CONJUGATED_TERMS
from pl_fluct._linalg import dagger, product
from pl_fluct.circuits.capture import unitary_matrix
from pl_fluct.circuits.circuit import Circuit
from pl_fluct.circuits.sector_gates import captured
from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian
from pl_fluct.hamiltonians.pauli import Terms
from pl_fluct.networks import measurements, operators
from pl_fluct.preparations.base import Preparation
from pl_fluct.problem import ThermalProblem

_LARGEST_DENSE_ROTATION = 10
"""The most sites on which 𝒰H0𝒰† is formed as a matrix. Past it, the general bound uses ‖H0‖ + ‖H1‖."""


class HypothesisError(ValueError):
    """A theorem does not apply to the problem."""


class Locality(NamedTuple):
    """The constants of the local theorem. Pauli terms on the same sites form one local term.

    Attributes:
        h0_strength: h, the largest norm of a local term of H0.
        degree: g, the most local terms of H0, or of V, that touch one site.
        width: k, the most sites in a local term.
        perturbation_terms, perturbation_strength: M and v, the number of local terms of V and their largest
            norm.
    """

    h0_strength: float
    degree: int
    width: int
    perturbation_terms: int
    perturbation_strength: float


def locality(h0: Terms, perturbation: Terms) -> Locality:
    """Read h, g, k, M and v from the Pauli sums of H0 and V."""
    norms, degrees, widths = [], [0], [0]
    for terms in (h0, perturbation):
        groups: dict[int, dict[pauli.Word, float]] = defaultdict(dict)
        for (x, z), value in terms.items():
            groups[x | z][x, z] = value
        norms.append([pauli.norm_bound(group) for group in groups.values()])
        degrees += Counter(site for mask in groups for site in pauli.support((mask, 0))).values()
        widths += [mask.bit_count() for mask in groups]
    of_h0, of_v = norms
    return Locality(max(of_h0, default=0), max(degrees), max(widths), len(of_v), max(of_v, default=0))


def _pauli_sums(h0: Hamiltonian | None, h1: Hamiltonian) -> tuple[Terms, Terms]:
    if not h1.is_qubits:
        raise HypothesisError(f"it needs spins, but the dimension is {h1.dimension}")
    if h0 is None or any(h.is_matrix and 4**h.sites > MAX_CONJUGATED_TERMS for h in (h0, h1)):
        raise HypothesisError(
            f"it needs local Hamiltonians, but 𝒰H0𝒰† or H1 is dense or has more than "
            f"{MAX_CONJUGATED_TERMS:,} terms"
        )
    return h0.terms, (h1 - h0).terms


def _general(h0: Hamiltonian | None, problem: ThermalProblem, epsilon: float) -> float:
    h1 = problem.target
    norm = h1.norm_bound + problem.initial.norm_bound if h0 is None else (h1 - h0).norm_bound
    return -6 * norm / epsilon


def _commuting(h0: Hamiltonian | None, problem: ThermalProblem, epsilon: float) -> float:
    name = "H0" if h0 is problem.initial else "𝒰H0𝒰†"
    if h0 is None or not h0.commutes_with(problem.target - h0):
        raise HypothesisError(f"it needs {name} and H1 to commute, but they do not")
    return -(problem.target - h0).norm_bound


def _local(h0: Hamiltonian | None, problem: ThermalProblem, epsilon: float) -> float:
    h, g, k, count, v = locality(*_pauli_sums(h0, problem.target))
    # The tight bound is proved here from the commutators up, so nothing above it is ever returned.
    return min(-2 * count * v - 2 * h * g * k * math.log(6 / epsilon), _local_tight(h0, problem, epsilon))


def _local_tight(h0: Hamiltonian | None, problem: ThermalProblem, epsilon: float) -> float:
    """The best over a of (ln(ε/6) − ∫₀ᵃ ‖e^{−sH0} V e^{sH0}‖ ds)/a, bounding the integrand by terms."""
    terms, perturbation = _pauli_sums(h0, problem.target)
    integral, reach = _growth(terms, perturbation)
    if math.isinf(reach):
        return -pauli.norm_bound(perturbation)
    # The search is over u = ln(a/reach). Every a gives a valid cutoff, so it need not find the best.
    found = minimize_scalar(
        lambda u: (math.log(6 / epsilon) + integral(reach * math.exp(u))) / math.exp(u),
        bounds=(-40, -1e-9),
        method="bounded",
    )
    return -float(found.fun) / reach


def _growth(h0: Terms, perturbation: Terms) -> tuple[Callable[[float], float], float]:
    """A bound on ∫₀ᵃ ‖e^{−sH0} V e^{sH0}‖ ds as a function of a, and the largest a to try."""
    sizes = np.abs(list(perturbation.values()))
    width = max(map(pauli.weight, h0), default=1)
    touching: dict[int, dict[pauli.Word, float]] = defaultdict(dict)
    for word, value in h0.items():
        for site in pauli.support(word):
            touching[site][word] = value
    strength = {site: pauli.norm_bound(terms) for site, terms in touching.items()}

    def is_moved(word: pauli.Word, site: int) -> bool:
        return any(pauli.anticommute(word, other) for other in touching[site])

    # For each word of V, the sites on which some term of H0 fails to commute with it.
    moving = [[site for site in pauli.support(word) if is_moved(word, site)] for word in perturbation]
    if not any(moving):
        return lambda a: a * float(sizes.sum()), math.inf
    if width == 1:
        # Each field that a word does not commute with stretches it by at most e^{2s|field|}.
        # Any a will do, and the search stops where the largest stretch is e^100.
        rates = np.array([2 * sum(strength[site] for site in sites) for sites in moving])
        return lambda a: a * float(sizes @ exprel(a * rates)), 100 / float(rates.max())
    # The n-th nested commutator of a word on y sites reaches y + n(k − 1) sites, and each site adds at most
    # twice its strength G. The series sums to (1 − s/reach)^{−y/(k−1)}, with reach = 1/(2G(k − 1)).
    reach = 1 / (2 * max(strength.values()) * (width - 1))
    powers = np.array(
        [pauli.weight(word) if sites else 0 for word, sites in zip(perturbation, moving, strict=True)]
    )

    def integral(a: float) -> float:
        log = -math.log1p(-a / reach)
        return reach * log * float(sizes @ exprel(np.minimum(log * (powers / (width - 1) - 1), 600)))

    return integral, reach


_METHODS = {"general": _general, "commuting": _commuting, "local": _local, "local-tight": _local_tight}
METHODS = (*_METHODS, "best")


def _rotated_terms(terms: Terms, circuit: Circuit) -> Terms | None:
    """𝒰H𝒰† gate by gate, or `None` once it is no longer a short Pauli sum."""
    for gate in circuit.blocks:
        if len(gate.qubits) > 2 or len(terms) > MAX_CONJUGATED_TERMS:
            return None
        mask, matrix = sum(1 << qubit for qubit in gate.qubits), gate.matrix()
        images: dict[pauli.Word, Terms] = {pauli.IDENTITY: {pauli.IDENTITY: 1.0}}
        parts = []
        for (x, z), value in terms.items():
            inside = (x & mask, z & mask)
            if inside not in images:
                factors = ((gate.qubits.index(site), letter) for site, letter in pauli.letters(inside))
                local = pauli.to_matrix({pauli.word(factors): 1.0}, len(gate.qubits))
                images[inside] = {
                    pauli.relabel(word, gate.qubits): weight.real
                    for word, weight in pauli.from_matrix(matrix @ local @ dagger(matrix)).items()
                    if abs(weight) > pauli.ROUNDING
                }
            parts += [
                ((x & ~mask | a, z & ~mask | b), value * weight) for (a, b), weight in images[inside].items()
            ]
        terms = pauli.total(parts)
    return terms


def _rotated(problem: ThermalProblem, unitary: Any) -> Hamiltonian | None:
    """𝒰H0𝒰†, to which the theorems apply in place of H0; `None` if it is out of reach."""
    h0 = problem.initial
    if unitary is None:
        return h0
    if h0.is_qubits:
        circuit = captured(unitary, problem.wires, problem.subspace)
        if not circuit.gates:
            return h0
        if not h0.is_matrix and (terms := _rotated_terms(h0.terms, circuit)) is not None:
            return Hamiltonian.from_terms(h0.sites, terms)
        if h0.sites > _LARGEST_DENSE_ROTATION:
            return None
        matrix = circuit.matrix()
    else:
        matrix = unitary_matrix("unitary", unitary, h0.dimension)
    return Hamiltonian.from_matrix(product(matrix, h0.matrix(), dagger(matrix)))


def centred_cutoff_bound(problem: ThermalProblem, epsilon: float, method: str, unitary: Any) -> float:
    """`cutoff_bound` without the problem's `work_offset`."""
    h0 = _rotated(problem, unitary)
    if method != "best":
        try:
            return _METHODS[method](h0, problem, epsilon)
        except HypothesisError as reason:
            raise HypothesisError(f"The cutoff bound {method!r} does not apply: {reason}.") from None
    bounds = []
    for bound in (_general, _commuting, _local_tight):
        with suppress(HypothesisError):
            bounds.append(bound(h0, problem, epsilon))
    return max(bounds)


def cutoff_bound(problem: ThermalProblem, epsilon: float, method: str = "best", unitary: Any = None) -> float:
    """A valid work cutoff from the paper's theorems, at any size.

    Norms come from the Pauli coefficients, so a Pauli sum is never diagonalised. Identity terms shift the
    result and do not count toward a norm.

    Args:
        problem: The problem.
        epsilon: The error ε.
        method: `"general"` (−6‖V‖/ε), `"commuting"` (−‖V‖), `"local"` (−2Mv − 2hgk·ln(6/ε)), `"local-tight"`
            (the local proof with its free parameter optimised), or `"best"` of those that apply.
        unitary: 𝒰. The theorems are then applied to 𝒰H0𝒰†.

    >>> h0 = qml.sum(*(qml.Z(j) for j in range(100)))
    >>> problem = plf.ThermalProblem(h0, h0 - 0.5 * qml.X(49) @ qml.X(50), beta=1.0)
    >>> round(plf.cutoff_bound(problem, 0.005), 2)
    -12.54
    """
    _checks.instance("problem", problem, ThermalProblem)
    _checks.choice("method", method, METHODS)
    epsilon = _checks.fraction("epsilon", epsilon, allow_zero=method == "commuting")
    return centred_cutoff_bound(problem, epsilon, method, unitary) + problem.work_offset


def mean_of_perturbation(problem: ThermalProblem) -> float:
    """tr(Vρ0) without the offset, from the matrix product of an H0 of fields."""
    order = range(problem.sites)
    state = Preparation(problem, Circuit(problem.sites)).matrix_product(order).normalised()
    return measurements.expectation(state, operators.from_hamiltonian(problem.perturbation, order)).real


def centred_free_energy_bounds(problem: ThermalProblem) -> tuple[float, float]:
    """`free_energy_bounds` without the problem's `work_offset`."""
    norm = problem.perturbation.norm_bound
    if not problem.initial.is_one_local or problem.perturbation.is_matrix:
        return -norm, norm
    if problem.subspace is not None:  # The sites of ρ0 are then no longer independent.
        return -norm, min(norm, mean_of_perturbation(problem))
    spins = {}
    for site, field in pauli.fields(problem.initial.terms).items():
        length = math.hypot(*field)
        spins[site] = dict(zip("XYZ", -math.tanh(problem.beta * length) * field / length, strict=True))
    mean = math.fsum(
        value * math.prod(spins[site][letter] if site in spins else 0 for site, letter in pauli.letters(word))
        for word, value in problem.perturbation.terms.items()
    )
    return -norm, min(norm, mean)


def free_energy_bounds(problem: ThermalProblem) -> tuple[float, float]:
    """Lower and upper bounds on ΔA at any size, from |ΔA| ≤ ‖V‖.

    For a one-local H0 the upper bound is Bogoliubov's sharper tr(Vρ0).

    >>> plf.free_energy_bounds(plf.ThermalProblem(None, plf.models.ising(100), 1.0))
    (-49.5, 0.0)
    """
    _checks.instance("problem", problem, ThermalProblem)
    low, high = centred_free_energy_bounds(problem)
    return low + problem.work_offset, high + problem.work_offset
