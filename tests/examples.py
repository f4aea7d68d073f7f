"""One small instance of each template in each of its forms."""

import numpy as np
import pennylane as qml
import reference as ref

import pl_fluct as plf

RNG = np.random.default_rng(3)
SYSTEM, COPY = ["s", 5], [2, "c"]
FIELDS, H0, H1 = (ref.random_hamiltonian(RNG, SYSTEM, locality, 0.25) for locality in (1, 2, 2))
MATRIX = ref.random_unitary(RNG, 4)
REAL_SERIES = [0.05 + 0.1j, 0.2, 0.05 - 0.1j]


def evolution(**options):
    return plf.WorkEvolution(H0, H1, 0.4, SYSTEM, COPY, **options)


def whole(**options):
    problem = plf.ThermalProblem(FIELDS, H1, 0.5)
    return plf.ThermalStatePrep(plf.plan(problem, 0.05, unitary=qml.CRX(0.3, SYSTEM), **options))


def block_of_a_matrix():
    return plf.QSPBlock(qml.QubitUnitary(MATRIX, SYSTEM), REAL_SERIES, ["x"])


TEMPLATES = {
    "one-local thermofield": lambda: plf.ThermoFieldPrep(FIELDS, 0.7, SYSTEM, COPY),
    "general thermofield": lambda: plf.ThermoFieldPrep(H0, 0.7, SYSTEM, COPY),
    "exact": evolution,
    "trotter": lambda: evolution(method="trotter", order=1, steps=2),
    "sqrt": lambda: plf.WorkEvolution(H0, H1 + 9 * qml.I(5), 0.4, SYSTEM, COPY, method="sqrt"),
    "qubitization": lambda: plf.WorkEvolution(
        qml.Y(0), qml.X(0) + qml.I(0), 0.2, [0], [1], method="qubitization", degree=2, work_wires=[2, 3]
    ),
    "trainable time": lambda: plf.WorkEvolution(
        qml.Y(0), qml.X(0) + qml.I(0), qml.numpy.array(0.3), [0], [1]
    ),
    "gqsp": lambda: plf.QSPBlock(evolution(), [0.1j, 0.3, -0.2], ["x"]),
    "qsp": lambda: plf.QSPBlock(evolution(method="trotter"), REAL_SERIES, ["x", "y", "z"]),
    "gqsp of a gate": lambda: plf.QSPBlock(qml.RX(0.3, "s"), REAL_SERIES, ["x"]),
    "lcu": lambda: plf.FourierLCU(evolution(), [0.1j, 0.3, -0.2, 0, 1], ["x", "y", "z"]),
    "lcu of a gate": lambda: plf.FourierLCU(qml.RX(0.3, "s"), REAL_SERIES, ["x", "y"]),
    "whole": whole,
    "whole as gates": lambda: whole(evolution="trotter"),
    "ramp": lambda: plf.LinearRamp(plf.ThermalProblem(H0, H1, 1.0), 1.0),
    "ramp as gates": lambda: plf.LinearRamp(plf.ThermalProblem(H0, H1, 1.0), 1.0, steps=2),
}
