"""Each primitive of `pl_fluct.networks` against quimb's, on one thread. It needs `pip install
".[benchmarks]"`.

The state is the identity on 100 sites after six steps of real time under the interacting chain.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import quimb.operator
import quimb.tensor as qtn
from common import Targets, chain, timed
from scipy.stats import unitary_group
from threadpoolctl import threadpool_limits

from pl_fluct.circuits.circuit import Gate
from pl_fluct.hamiltonians import pauli
from pl_fluct.networks import compression, measurements, operators, propagators
from pl_fluct.networks.operators import Operator, Place
from pl_fluct.networks.states import Accuracy, State

SITES, BOND = 100, 24
PLACES = [Place(site, 0) for site in range(SITES)]


def as_mps(state: State) -> Any:
    """With quimb's legs (left, right, both slots), and no bond at the ends."""
    first, *inner, last = (tensor.reshape(len(tensor), 4, -1).swapaxes(1, 2) for tensor in state.tensors)
    return qtn.MatrixProductState([first[0], *inner, last[:, 0]])


def as_mpo(operator: Operator) -> Any:
    """With quimb's legs (left, right, out, in), and the identity on the copy."""
    first, *inner, last = (
        np.einsum("loir,ab->lroaib", tensor, np.eye(2)).reshape(len(tensor), -1, 4, 4)
        for tensor in operator.tensors
    )
    return qtn.MatrixProductOperator([first[0], *inner, last[:, 0]])


def main() -> None:
    targets, h1 = Targets(), chain(SITES, 0.3).target
    step = propagators.Exponential(h1, range(SITES), 1e-7)(0.12j).step
    state = propagators.identity(SITES)
    for _ in range(6):
        state = compression.apply(step, state, Accuracy(1e-6, 64)).normalised()
    mps, mpo, energy = as_mps(state), as_mpo(step), operators.from_terms(h1.terms, range(SITES))

    def compare(
        name: str, ours: Callable[[], Any], theirs: Callable[[], Any], exact: State | None = None
    ) -> None:
        (mine, result), (other, peer) = timed(ours, 2), timed(theirs, 2)
        figure = f"{mine:.3f} s against {other:.3f} s"
        if exact is not None:
            fidelity = abs(as_mps(exact).H @ peer) ** 2 / abs(peer.H @ peer)
            figure += (
                f"; error {measurements.distance(exact, result):.1e} against {abs(1 - fidelity) ** 0.5:.1e}"
            )
        targets.check(name, figure, mine < other)

    exact = compression.apply(step, state, Accuracy(1e-9, 96))
    for method in ("src-oversample", "zipup-oversample", "fit"):
        compare(
            f"operator times state, against {method}",
            lambda: compression.apply(step, state, Accuracy(0, BOND)),
            lambda method=method: qtn.tensor_network_1d_compress(
                mps.gate_with_op_lazy(mpo), max_bond=BOND, cutoff=0.0, method=method
            ),
            exact,
        )

    matrix = unitary_group.rvs(4, random_state=0)
    # The gate on the system qubits of two sites, and the identity on their copies.
    wide = np.einsum("abcd,ef,gh->aebgcfdh", matrix.reshape(2, 2, 2, 2), np.eye(2), np.eye(2)).reshape(16, 16)
    pairs = [(site, site + 1) for site in range(0, SITES, 2)]

    def layer() -> None:
        evolved, info = mps.copy(), {"cur_orthog": 0}
        for pair in pairs:
            evolved.gate_with_auto_swap_(wide, pair, info=info, max_bond=64, cutoff=1e-14)

    gates = [Gate("QubitUnitary", pair, matrix) for pair in pairs]
    compare(
        "a layer of gates", lambda: propagators.apply_gates(gates, PLACES, state, Accuracy(1e-6, 64)), layer
    )

    def build() -> Any:
        terms = [
            (value, *((letter.lower(), site) for site, letter in pauli.letters(word)))
            for word, value in h1.terms.items()
        ]
        return quimb.operator.SparseOperatorBuilder(terms).build_mpo()

    compare("an operator from Pauli terms", lambda: operators.from_terms(h1.terms, range(SITES)), build)
    peer = as_mpo(energy)
    compare(
        "an expectation value",
        lambda: measurements.expectation(state, energy),
        lambda: qtn.expec_TN_1D(mps.H, peer, mps),
    )
    rng = np.random.default_rng(0)
    compare(
        "100 samples",
        lambda: measurements.sample(state, PLACES, 100, rng),
        lambda: list(mps.sample(100, seed=0)),
    )
    targets.finish()


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Couldn't import `kahypar`")
    with threadpool_limits(1):
        main()
