"""A device not yet opened, from its name, a TOML profile, or a PennyLane device."""

from __future__ import annotations

import importlib.metadata
import inspect
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pennylane as qml
from pennylane.wires import Wires

from pl_fluct import _checks, _files
from pl_fluct._limits import MAX_PROFILE_BYTES, MAX_SHOTS, MAX_VECTOR_WIRES
from pl_fluct.backends.open_device import OpenDevice, plain_errors
from pl_fluct.backends.service import Service, described, is_local, service_of

DEFAULT_DEVICE = "fluct.qubit"
TENSOR_DEVICE = "fluct.tensor"
MIXED_DEVICE = "default.mixed"
BY_SIZE = "auto"
"""The name for fluct.qubit, or for fluct.tensor where only that can hold the circuit."""
_MOST_COMPILED_WIRES = 20
"""A direct plan has small bonds, so fluct.tensor runs it in under a second. At 24 wires, a state vector with
its energy and error takes a minute."""
_NATIVE = {
    DEFAULT_DEVICE,
    TENSOR_DEVICE,
    "default.qubit",
    "lightning.qubit",
    "lightning.kokkos",
    "lightning.gpu",
}
"""Simulators that apply matrices, and run without shots."""
_PACKAGES = {
    "lightning.kokkos": "pennylane-lightning-kokkos",
    "lightning.gpu": "pennylane-lightning-gpu",
    "qiskit.": "pennylane-qiskit",
    "braket.": "amazon-braket-pennylane-plugin",
    "ionq.": "pennylane-ionq",
    "cirq.": "pennylane-cirq",
}
_PROFILE_KEYS = {
    "device": str,
    "description": str,
    "run": bool,
    "shots": int,
    "options": dict,
    "plan": dict,
    "jobs": dict,
}
_JOB_KEYS = ("remote", "least_shots", "most_shots", "qubits")
PLAN_OPTIONS = ("series", "block", "cutoff", "evolution", "amplification", "analysis", "registers")


def shipped_profiles() -> dict[str, Path]:
    """The profiles by name. A wheel has them inside the package, and a checkout in devices/."""
    package = Path(__file__).parents[1]
    folder = package / "profiles" if (package / "profiles").is_dir() else package.parent / "devices"
    return {path.stem: path for path in folder.glob("*.toml")}


def _installed_devices() -> set[str]:
    return {point.name for point in importlib.metadata.entry_points(group="pennylane.plugins")}


def device_name(typed: str) -> str:
    """A device's or a shipped profile's name, typed in any letter case. A path is left as it is."""
    if typed.lower().endswith(".toml"):
        is_ours = typed.lower().removesuffix(".toml") in shipped_profiles()
        return typed.lower() if is_ours and not _files.as_source("device", typed).exists() else typed
    installed = _installed_devices()
    if typed == typed.lower() or typed in installed:
        return typed
    return next((name for name in installed if name.lower() == typed.lower()), typed.lower())


def _plan_options(name: str) -> dict[str, str]:
    """Those of a device without a profile. Only a native simulator takes U as a matrix."""
    return {} if name in _NATIVE else {"evolution": "trotter"}


def _check_job_rules(rules: Mapping[str, Any]) -> None:
    """The [jobs] of a profile."""
    _checks.known_names("a key of [jobs]", rules, _JOB_KEYS)
    _checks.instance("remote", rules.get("remote", True), bool)
    least = _checks.integer("least_shots", rules.get("least_shots", 1), minimum=1, maximum=MAX_SHOTS)
    _checks.integer("most_shots", rules.get("most_shots", MAX_SHOTS), minimum=least, maximum=MAX_SHOTS)
    _checks.integer("qubits", rules.get("qubits", 1), minimum=1)


@dataclass(frozen=True)
class Backend:
    """A device not yet opened, with the shots and plan options that suit it."""

    name: str
    shots: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    plan_options: Mapping[str, Any] = field(default_factory=dict)
    device: Any = None
    by_size: bool = False
    """Whether no device was named, so that fluct.tensor takes what fluct.qubit cannot hold."""
    job_rules: Mapping[str, Any] = field(default_factory=dict)
    """The [jobs] of its profile."""

    @classmethod
    def resolve(cls, device: Any) -> Backend:
        """From a device's name, a profile's name or path, or a PennyLane device. Nothing is contacted."""
        if isinstance(device, Backend):
            return device
        if device is None or (isinstance(device, str) and device == BY_SIZE):
            return cls(DEFAULT_DEVICE, by_size=True)
        if isinstance(device, qml.devices.Device):
            return cls(device.name, device.shots.total_shots, {}, _plan_options(device.name), device)
        if isinstance(device, os.PathLike) or (isinstance(device, str) and device.lower().endswith(".toml")):
            path = _files.as_source("device", device)
            if isinstance(device, str) and not path.exists():
                path = shipped_profiles().get(device[: -len(".toml")], path)
            return cls.from_profile(path)
        if not isinstance(device, str):
            raise TypeError(
                f"`device` must be a device name, a TOML profile or a PennyLane device, "
                f"but is {_checks.show(device)}."
            )
        profile = shipped_profiles().get(device)
        # A profile that is named after its device needs its ".toml", so the bare name stays the bare device.
        if profile and (named := cls.from_profile(profile)).name != device:
            return named
        return cls(device, plan_options=_plan_options(device))

    @classmethod
    def from_profile(cls, path: Path) -> Backend:
        """From a TOML profile."""
        with path.open("rb") as file:
            raw = file.read(MAX_PROFILE_BYTES + 1)
        try:
            if len(raw) > MAX_PROFILE_BYTES:
                raise ValueError(f"it is over {MAX_PROFILE_BYTES:,} bytes.")
            profile = tomllib.loads(_files.decode(raw))
            if "\ufffd" in repr({**profile, "description": None}):
                raise ValueError("a value has a byte that is not UTF-8; save the file as UTF-8.")
            if isinstance(shots := profile.get("shots"), float) and shots.is_integer():
                profile["shots"] = int(shots)
            _checks.known_names("a key of a profile", profile, _PROFILE_KEYS)
            for key, value in profile.items():
                _checks.instance(key, value, _PROFILE_KEYS[key])
            _checks.known_names("a key of [plan]", profile.get("plan", {}), PLAN_OPTIONS)
            _check_job_rules(profile.get("jobs", {}))
            if "device" not in profile:
                raise ValueError("it must name a `device`.")
        except (TypeError, ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not a valid device profile: {error}") from None
        plan = {
            key: value.lower() if isinstance(value, str) else value
            for key, value in profile.get("plan", {}).items()
        }
        name, rules = device_name(profile["device"]), profile.get("jobs", {})
        return cls(name, profile.get("shots"), profile.get("options", {}), plan, job_rules=rules)

    @property
    def is_remote(self) -> bool:
        """Whether its shots may be paid for, as on any device that is not known to be a local simulator."""
        return bool(self.job_rules.get("remote", not is_local(self.name, self.options, self.device)))

    @property
    def needs_ledger(self) -> bool:
        """Whether its jobs have rules or a price."""
        return self.is_remote or bool(self.job_rules)

    @cached_property
    def service(self) -> Service:
        """The rules for its jobs. A remote device is opened to ask for them, and nothing is run on it."""
        if self.device is None and not self.is_remote:
            found = Service(self.name, "", self.is_remote)
        else:
            device = self.open(Wires([0]), None).device
            with plain_errors(self.name):
                is_given = self.device is not None
                found = service_of(self.name, device, is_remote=self.is_remote, is_given=is_given)
        rules = self.job_rules
        least = max(found.least_shots, rules.get("least_shots", 1))
        most = min(found.most_shots, rules.get("most_shots", MAX_SHOTS))
        if least > most:
            raise ValueError(
                f"The [jobs] of the profile must allow some of the {found.least_shots:,} to "
                f"{found.most_shots:,} shots that {self.name} takes, but are {dict(rules)}."
            )
        return found._replace(
            identity=f"{found.identity} {described(self.options)}",
            least_shots=least,
            most_shots=most,
            qubits=rules.get("qubits", found.qubits),
        )

    @property
    def is_native(self) -> bool:
        """Whether it holds the state on this machine and applies matrices."""
        return self.name in _NATIVE

    @property
    def is_mixed(self) -> bool:
        """Whether it holds a density matrix on this machine."""
        return self.name == MIXED_DEVICE

    @property
    def is_ideal(self) -> bool:
        """Whether it is a simulator that runs without shots, and has no noise of its own."""
        return self.is_native or self.is_mixed

    @property
    def runs_circuits_as_given(self) -> bool:
        """Whether it is known to have no compiler that cancels gates or moves qubits."""
        return self.is_ideal or self.name in ("reference.qubit", "braket.local.qubit")

    def shots_for(self, shots: int | None) -> int | None:
        """The shots asked for, else the profile's. Only PennyLane's simulators and ours run with none."""
        shots = self.shots if shots is None else shots
        if shots is None and (self.is_remote or not self.is_ideal):
            raise ValueError(f"`shots` must be given for the device {self.name!r}, but is None.")
        return None if shots is None else checked_shots(shots)

    def check_installed(self) -> None:
        """Refuse an unknown device, with the install command where its plugin is known."""
        installed = _installed_devices()
        if self.device is not None or self.name in installed:
            return
        package = next((package for stem, package in _PACKAGES.items() if self.name.startswith(stem)), None)
        if package and not any(importlib.metadata.distributions(name=package)):
            raise ImportError(
                f"The device {self.name!r} needs a plugin. Install it with: pip install {package}"
            )
        own = {name for name in shipped_profiles() if Backend.resolve(name).name != name}
        raise ValueError(
            f"`device` must be a TOML profile or one of {', '.join(sorted(installed | own))}, but is "
            f"{self.name!r}."
        )

    @property
    def max_wires(self) -> int | None:
        """The most wires of a simulator that holds the whole state on this machine."""
        if self.is_mixed:
            return MAX_VECTOR_WIRES // 2
        if self.is_native and self.name != TENSOR_DEVICE and not self.options.get("mpi"):
            return MAX_VECTOR_WIRES
        return None

    def for_wires(self, count: int, *, is_compiled: bool = False) -> Backend:
        """The device for a circuit on this many wires, which may be that of a direct plan."""
        most = _MOST_COMPILED_WIRES if is_compiled else MAX_VECTOR_WIRES
        return Backend(TENSOR_DEVICE) if self.by_size and count > most else self

    def _seed_option(self) -> str | None:
        """The argument of `qml.device` that seeds the shots, if there is one."""
        if self.name in ("qiskit.aer", "qiskit.basicsim"):
            return "seed_simulator"
        point = importlib.metadata.entry_points(group="pennylane.plugins")[self.name]
        return "seed" if "seed" in inspect.signature(point.load().__init__).parameters else None

    def open(self, wires: Wires, seed: int | None) -> OpenDevice:
        """The device, with a place for each of the wires."""
        if self.max_wires is not None and len(wires) > self.max_wires:
            raise ValueError(
                f"A circuit must have at most {self.max_wires} wires to be simulated on {self.name}, but "
                f"this one has {len(wires)}."
            )
        if self.device is not None:
            return OpenDevice(self.device, wires, seed, in_order=self.is_native)
        self.check_installed()
        options = dict(self.options)
        with plain_errors(self.name):
            if seed is not None and (option := self._seed_option()):
                options[option] = seed
            if self.name == "qiskit.remote":
                options["backend"] = _ibm_backend(options.get("backend"), seed)
            device = qml.device(self.name, wires=len(wires), **options)
        return OpenDevice(device, wires, seed, in_order=self.is_native)


def _ibm_backend(name: Any, seed: int | None) -> Any:
    """A noisy fake backend by its class name, or a real one through the account that Qiskit has saved."""
    if not isinstance(name, str):
        raise ValueError(
            f"qiskit.remote needs a profile whose [options] name a `backend`, but it is {name!r}."
        )
    import qiskit_ibm_runtime
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime import fake_provider

    if not name.startswith("Fake"):
        return qiskit_ibm_runtime.QiskitRuntimeService().backend(name)
    if not hasattr(fake_provider, name):
        raise ValueError(
            f"`backend` must be one of Qiskit's fake backends, such as 'FakeManilaV2', but is {name!r}."
        )
    return AerSimulator.from_backend(getattr(fake_provider, name)(), seed_simulator=seed)


def checked_shots(shots: Any) -> int:
    """A number of shots."""
    return _checks.integer("shots", shots, minimum=1, maximum=MAX_SHOTS)


def checked_seed(seed: Any) -> int | None:
    """A seed, or `None` for none."""
    return None if seed is None else _checks.given_seed(seed)
