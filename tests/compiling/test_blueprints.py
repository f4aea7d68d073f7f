"""The cut of the bonds, and the stretches that share a window."""

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.compiling import arms, compiler
from pl_fluct.compiling.blueprint import Blueprint
from pl_fluct.compiling.reference import rough_state

INFIDELITY = 1e-4


def chain_of(h1, beta=1.0):
    target = plf.ThermalProblem(0, h1, beta).target
    return arms.arms(rough_state(target, beta, tuple(range(target.sites)), 0.005), target.sites // 2)


def blueprint_of(h1):
    chain = chain_of(h1)
    return Blueprint(chain, arms.cut(chain, INFIDELITY, 0.6), INFIDELITY, False)


def with_bonds(couplings, second=qml.X):
    fields = [qml.Z(j) for j in range(len(couplings) + 1)]
    return qml.sum(*fields, *(float(c) * qml.X(j) @ second(j + 1) for j, c in enumerate(couplings)))


@pytest.mark.parametrize(
    ("couplings", "second", "period"),
    [
        ([0.5] * 29, qml.X, 1),
        ([0.4] * 29, qml.Y, 1),
        ([0.6, 0.3] * 15, qml.X, 2),
        ([0.6, 0.3, 0.4] * 11, qml.X, 3),
    ],
)
def test_one_cell_serves_a_periodic_chain(couplings, second, period):
    blueprint = blueprint_of(with_bonds(couplings, second))
    assert len(blueprint.cells[0]) == period
    assert sum(blueprint.uses[target] for cell in blueprint.cells for target in cell) >= len(couplings) - 9


def test_a_cell_goes_on_past_an_impurity_and_leaves_it_out():
    blueprint = blueprint_of(with_bonds([0.5] * 29 + [0.9] + [0.5] * 10))
    is_shared = [blueprint.uses[step.target] > 1 for step in blueprint.arms[0]]
    assert is_shared[0] and not is_shared[9] and not is_shared[10] and is_shared[15]


@pytest.mark.parametrize("is_symmetric", [True, False])
def test_a_mirror_image_shares_its_windows(is_symmetric):
    right, left = blueprint_of(with_bonds([0.3, 0.6, 0.4, 0.5, 0.4, 0.6, 0.3 if is_symmetric else 0.31])).arms
    assert all(one.target is other.target for one, other in zip(right, left, strict=True)) == is_symmetric


def test_arms_with_the_same_span_are_not_mirror_images():
    """On four sites the central bond can hold every state of an arm, so some basis always matches the two."""
    h1 = ref.random_hamiltonian(np.random.default_rng(3), range(4), scale=1.0)
    assert len(chain_of(h1)[0].weights[0]) == 16
    right, left = blueprint_of(h1).arms
    assert right[0].target is not left[0].target


def test_a_disordered_chain_has_no_cell():
    assert blueprint_of(with_bonds(np.random.default_rng(0).uniform(0.2, 0.7, 19))).cells == []


def test_a_weak_bond_keeps_fewer_states():
    cut = arms.cut(chain_of(with_bonds([0.8] * 5 + [1e-5] + [0.8] * 2)), INFIDELITY, 0.6)
    assert cut.bonds[0][2].kept == 1 and cut.bonds[0][0].kept > 2 and cut.dropped <= 0.6 * INFIDELITY


def test_a_ring_is_folded_and_a_scrambled_chain_is_straightened():
    ring = plf.ThermalProblem(0, plf.models.ising(10) - 0.5 * qml.X(0) @ qml.X(9), 1.0).target
    position = np.argsort(compiler.chain_order(ring))
    assert max(abs(position - np.roll(position, 1))) == 2
    assert compiler.chain_order(ring, "line") == tuple(range(10))
    labels = np.random.default_rng(0).permutation(12).tolist()
    scrambled = plf.ThermalProblem(
        0, qml.map_wires(plf.models.ising(12), dict(enumerate(labels))), 1.0
    ).target
    for connectivity in ("all", "line"):
        assert list(compiler.chain_order(scrambled, connectivity)) in (labels, labels[::-1])
