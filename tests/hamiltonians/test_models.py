import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf


def test_ising():
    assert np.allclose(
        ref.dense(plf.models.ising(4, zz=0.3), range(4)), ref.dense(ref.chain(4, zz=0.3)[1], range(4))
    )


def test_xxz():
    expected = qml.spin.heisenberg("chain", [3], coupling=[0.4, 0.4, 0.8]) + 0.1 * ref.chain(3)[0]
    found = plf.models.xxz(3, coupling=0.4, anisotropy=2, field=0.1)
    assert np.allclose(ref.dense(found, range(3)), ref.dense(expected, range(3)))


def test_the_hubbard_dimer_has_its_known_singlet_energy():
    levels = np.linalg.eigvalsh(ref.dense(plf.models.hubbard(2, hopping=0.7, coulomb=3), range(4)))
    assert np.isclose(levels, (3 - np.sqrt(9 + 16 * 0.49)) / 2).any()


def test_hydrogen_has_its_known_ground_energy():
    assert np.linalg.eigvalsh(ref.dense(plf.models.h2(), range(4)))[0] == pytest.approx(-1.1373, abs=1e-4)
