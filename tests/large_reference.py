"""References that reach any size and share nothing with the package: free fermions, and TeNPy."""

import logging

import numpy as np
import pennylane as qml
from scipy.integrate import simpson
from scipy.linalg import expm


class XYChain:
    """H1 = Σ h_j Z_j + Σ (a_j X_j X_{j+1} + b_j Y_j Y_{j+1}) with random couplings, and H0 = Σ g_j Z_j.

    In Majorana operators each is (i/4)·γᵀAγ, and tr(e^{−sH1}·e^{−tH0})² = det(1 + e^{−isA1}·e^{−itA0}).
    """

    def __init__(self, sites, seed):
        rng = np.random.default_rng(seed)
        fields, xx, yy = (
            rng.uniform(0.5, 1.2, sites),
            rng.uniform(-0.5, 0.5, sites - 1),
            rng.uniform(-0.3, 0.3, sites - 1),
        )
        start = fields * rng.uniform(0.7, 1.0, sites)
        self.h0 = qml.dot(start, [qml.Z(j) for j in range(sites)])
        bonds = [gate(j) @ gate(j + 1) for gate in (qml.X, qml.Y) for j in range(sites - 1)]
        self.h1 = qml.dot([*fields, *xx, *yy], [*(qml.Z(j) for j in range(sites)), *bonds])
        self._initial, self._target = self._generator(start, 0 * xx, 0 * yy), self._generator(fields, xx, yy)

    @staticmethod
    def _generator(fields, xx, yy):
        upper, even = np.zeros((2 * len(fields),) * 2), 2 * np.arange(len(fields))
        upper[even, even + 1] = -2 * fields
        upper[even[:-1] + 1, even[1:]] = -2 * xx
        upper[even[:-1], even[1:] + 1] = 2 * yy
        return 1j * (upper - upper.T)

    def _log_trace(self, target_time, initial_time):
        product = expm(-target_time * self._target) @ expm(-initial_time * self._initial)
        return np.linalg.slogdet(np.eye(len(product)) + product)[1] / 2

    def free_energy_difference(self, beta):
        return (self._log_trace(0, beta) - self._log_trace(beta, 0)) / beta

    def log_moment(self, order, beta):
        norms = order * self._log_trace(beta, 0) + (1 - order) * self._log_trace(0, beta)
        return self._log_trace(order * beta, (1 - order) * beta) - norms

    def energy(self, beta):
        modes = np.linalg.eigvalsh(self._target)
        return -(modes * np.tanh(beta * modes / 2)).sum() / 4

    def heat_capacity(self, beta):
        halves = beta * np.linalg.eigvalsh(self._target) / 2
        return (halves**2 / np.cosh(halves) ** 2).sum() / 2

    def _pairs(self, beta, time=0.0):
        """⟨γ_j(t)·γ_k⟩."""
        modes, vectors = np.linalg.eigh(self._target)
        return (vectors * 2 * np.exp(-1j * time * modes) / (1 + np.exp(-beta * modes))) @ vectors.conj().T

    def entropy(self, beta, sites=None):
        """Of a stretch of neighbouring sites, or of all."""
        own = slice(None) if sites is None else slice(2 * sites.start, 2 * sites.stop)
        chances = np.linalg.eigvalsh(self._pairs(beta)[own, own]) / 2
        return -(chances * np.log(chances)).sum()

    def zz_correlation(self, beta, first, second, times):
        """⟨Z_first(t)·Z_second⟩ by Wick's theorem, with Z_j = −i·γ_2j·γ_2j+1."""
        (a, b), (c, d), now = (2 * first, 2 * first + 1), (2 * second, 2 * second + 1), self._pairs(beta)
        later = (self._pairs(beta, time) for time in times)
        return np.array([g[a, c] * g[b, d] - g[a, d] * g[b, c] - now[a, b] * now[c, d] for g in later])


def by_tenpy(sites, beta, orders, zz=0.3, time_step=0.025, bond=48):
    """ΔA and ln m(α) of `ising(sites, zz=zz)` from its fields, for α ≥ 0, by TeNPy's purification TEBD.

    One evolution gives the purification e^{−αβH1/2}. Then tr(e^{−αβH1}·e^{(α−1)βH0}) is Z(αβ), from the
    integral of the energy, times the expectation value of a product of one-site operators.
    """
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.models.spins import SpinChain
    from tenpy.networks.purification_mps import PurificationMPS

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    # Its spins are half of the Pauli matrices, and its field enters with a minus sign.
    model = SpinChain(
        {"L": sites, "Jx": -2.0, "Jy": 0.0, "Jz": 4 * zz, "hz": -2.0, "conserve": None, "bc_MPS": "finite"}
    )
    state = PurificationMPS.from_infiniteT(model.lat.mps_sites(), bc="finite", unit_cell_width=sites)
    engine = PurificationTEBD(
        state, model, {"trunc_params": {"chi_max": bond, "svd_min": 1e-10}, "dt": time_step}
    )
    site, energies, traces = model.lat.mps_sites()[0], [0.0], {}
    for order in sorted({*orders, 1.0}):
        for _ in range(round(order * beta / (2 * time_step)) - len(energies) + 1):
            engine.run_imaginary(time_step)
            energies.append(np.sum(model.bond_energies(state)))
        field = (order - 1) * beta
        weight = site.get_op("Id") * np.cosh(field) + 2 * site.get_op("Sz") * np.sinh(field)
        mean = state.expectation_value_multi_sites([weight] * sites, 0).real
        traces[order] = sites * np.log(2) - simpson(energies, dx=2 * time_step) + np.log(mean)
    initial = sites * np.log(2 * np.cosh(beta))
    logs = [traces[order] - order * traces[1.0] - (1 - order) * initial for order in orders]
    return (initial - traces[1.0]) / beta, np.array(logs)


def spin_chain_by_tenpy(sites, beta, time_step=0.005, bond=100):
    """E and ⟨Sz·Sz⟩ on the middle bond of the open spin-1 Heisenberg chain, on three-level sites."""
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.models.spins import SpinChain
    from tenpy.networks.purification_mps import PurificationMPS

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    model = SpinChain(
        {"L": sites, "S": 1, "Jx": 1.0, "Jy": 1.0, "Jz": 1.0, "conserve": "Sz", "bc_MPS": "finite"}
    )
    state = PurificationMPS.from_infiniteT(model.lat.mps_sites(), bc="finite", unit_cell_width=sites)
    options = {"trunc_params": {"chi_max": bond, "svd_min": 1e-9}, "dt": time_step}
    PurificationTEBD(state, model, options).run_imaginary(beta / 2)
    middle = state.expectation_value_multi_sites(["Sz", "Sz"], sites // 2 - 1)
    return float(np.sum(model.bond_energies(state))), float(middle.real)
