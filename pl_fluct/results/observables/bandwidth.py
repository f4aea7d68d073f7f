"""A proved bound on the weight that a thermal correlation has at high frequencies.

On the thermofield double Ψ, the frequency is the operator L = H1⊗1 − 1⊗H1*, and L·AΨ = [H1, A]Ψ. So the part
of AΨ at frequencies past W has a norm of at most m_k(A)/W^k, where m_k(A) is the norm of the k-fold
commutator of H1 with A. By the Cauchy–Schwarz inequality, the weights of ⟨A(t)B⟩ past W have the total size

    Σ|w| ≤ m_k(A)·m_l(B)/W^{k + l},    for any k and l.

For local terms this gives a band that does not grow with the system, as the widest one, 2‖H1‖, does.
"""

from __future__ import annotations

import itertools
from collections import Counter
from functools import lru_cache

from pl_fluct.hamiltonians import pauli
from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

_DEEPEST = 12
"""Further commutators narrow the band by a few per cent at most."""
_MOST_PRODUCTS = 300_000
"""The pairs of words that one commutator may have to test, which takes under a second."""


def _commutator_norms(h1: Hamiltonian, operator: Hamiltonian) -> tuple[float, ...]:
    """Bounds on m_k/‖H1‖^k for k = 0, 1, …, as far as they are cheap. A matrix has only the first."""
    if h1.is_matrix or operator.is_matrix:
        return (operator.norm_bound,)
    return _norms_of_sums(h1, operator)


@lru_cache(maxsize=16)
def _norms_of_sums(h1: Hamiltonian, operator: Hamiltonian) -> tuple[float, ...]:
    scaled = {word: value / h1.norm_bound for word, value in h1.terms.items()}
    on_site = Counter(site for word in scaled for site in pauli.support(word))
    norms, terms = [operator.norm_bound], operator.terms
    while terms and len(norms) <= _DEEPEST:
        if sum(on_site[site] for word in terms for site in pauli.support(word)) > _MOST_PRODUCTS:
            break
        terms = pauli.commutator(scaled, terms)
        norms.append(pauli.norm_bound(terms))
    return tuple(norms)


def band(h1: Hamiltonian, a: Hamiltonian, b: Hamiltonian, allowed: float) -> tuple[float, float]:
    """A frequency W, and a bound on the weight of ⟨A(t)B⟩ past it, which is at most `allowed`."""
    if not h1.norm_bound:
        return 0.0, 0.0
    pairs = itertools.product(enumerate(_commutator_norms(h1, a)), enumerate(_commutator_norms(h1, b)))
    shares = [(m * n / allowed) ** (1 / (j + k)) for (j, m), (k, n) in pairs if j + k]
    share = min([*shares, 2.0])
    return share * h1.norm_bound, allowed if 0 < share < 2 else 0.0
