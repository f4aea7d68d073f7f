"""What a device's service allows, and what tells one device's counts from another's.

The plugins have no common way to ask for either, so each is read from the plugin's own attributes.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from pl_fluct._limits import MAX_SHOTS

_LOCAL_NAMES = (
    *("fluct.", "default.", "lightning.", "reference.", "null."),
    *("qiskit.aer", "qiskit.basic", "braket.local.", "cirq.simulator", "cirq.mixed", "cirq.qsim", "qulacs."),
)
_LOCAL_QISKIT_BACKENDS = ("qiskit_aer", "qiskit.providers.", "qiskit_ibm_runtime.fake_provider")
BATCH_JOBS = 32
"""The most jobs that are sent together. A batch that fails returns none of its counts."""
_SIMULATED_QUBITS = 25
"""For a device that states no number. IonQ's plugin, too, makes a list of all 2^n outcomes."""
_IONQ_DEBIASED_SHOTS = 500
_SETTINGS = (
    *("target", "gateset", "compilation", "error_mitigation", "sharpen", "noise_model", "noise_seed"),  # IonQ
    *("_verbatim", "_run_kwargs", "_noise_model"),  # Braket
    *("_kwargs", "_transpile_args", "transpile_args", "run_args"),  # Qiskit
    "readout_err",  # default.mixed
)
"""The attributes of a device that change what its shots mean."""
_SECRETS = ("api_key", "token")


class Service(NamedTuple):
    """The rules for a device's jobs. A job is one circuit with its shots.

    Attributes:
        identity: The machine and its settings, as text. It holds no credential.
        is_remote: Whether its shots may be paid for.
        batch_jobs: The most jobs of equal shots that go out as one submission.
        batch_shots: The most shots of all those together.
        qubits: How many it is known to have; 0 if that is not known.
        debiased_from: The fewest shots of a job whose errors the service itself mitigates.
        gains_by_equal_jobs: Whether equal shots may be worth the extra ones that they take.
    """

    name: str
    identity: str
    is_remote: bool = True
    least_shots: int = 1
    most_shots: int = MAX_SHOTS
    batch_jobs: int = 1
    batch_shots: int = MAX_SHOTS
    qubits: int = 0
    debiased_from: int | None = None
    gains_by_equal_jobs: bool = True

    @property
    def has_equal_jobs(self) -> bool:
        """Whether different circuits are given the same shots."""
        return self.is_remote and self.gains_by_equal_jobs


def is_from(device: Any, package: str) -> bool:
    """Whether the device is of one of that package's classes, or of a subclass."""
    kinds = type(getattr(device, "target_device", device)).__mro__
    return any(kind.__module__.startswith(package) for kind in kinds)


def is_local(name: str, options: Mapping[str, Any], device: Any = None) -> bool:
    """Whether it is known to be a simulator on this machine. Any other device may charge for its shots."""
    if device is not None and is_from(device, "pennylane_qiskit"):
        backend = getattr(device, "target_device", device).backend
        return type(backend).__module__.startswith(_LOCAL_QISKIT_BACKENDS)
    if name == "qiskit.remote":
        return str(options.get("backend")).startswith("Fake")
    return name.startswith(_LOCAL_NAMES)


def described(value: Any) -> str:
    """A setting as text that is the same in every process, as far as its type allows."""
    if hasattr(value, "to_dict"):  # A noise model, whose `repr` leaves out its rates.
        value = value.to_dict()
        if isinstance(value, dict) and "errors" in value:  # Aer lists them in any order, with random names.
            return repr(sorted(described({**error, "id": None}) for error in value["errors"]))
    if isinstance(value, Mapping):
        items = sorted((str(key), described(entry)) for key, entry in value.items() if key not in _SECRETS)
        return repr(items)
    return repr(value)


def _identity(device: Any) -> str:
    inner = getattr(device, "target_device", device)
    found = {name: getattr(inner, name) for name in _SETTINGS if hasattr(inner, name)}
    if (machine := getattr(inner, "_device", None) or getattr(inner, "backend", None)) is not None:
        found["machine"] = getattr(machine, "arn", None) or getattr(machine, "name", machine)
        found["machine's noise"] = getattr(getattr(machine, "options", None), "noise_model", None)
    return f"{type(inner).__qualname__} {described(found)}"


def _on_braket(service: Service, device: Any) -> Service:
    """Jobs go together as a program set where the machine takes one, or if the device is `parallel`."""
    properties = device._device.properties
    least, most = properties.service.shotsRange
    service = service._replace(
        least_shots=max(least, 1), most_shots=most, qubits=properties.paradigm.qubitCount
    )
    if (sets := properties.action.get("braket.ir.openqasm.program_set")) is not None:
        return service._replace(
            # The plugin sends even a single circuit as a set.
            least_shots=max(service.least_shots, getattr(sets, "minimumTotalShots", None) or 1),
            most_shots=min(most, sets.maximumTotalShots),
            batch_jobs=min(BATCH_JOBS, sets.maximumExecutables),
            batch_shots=sets.maximumTotalShots,
        )
    return service._replace(batch_jobs=BATCH_JOBS if device.parallel else 1)


def service_of(name: str, device: Any, *, is_remote: bool, is_given: bool) -> Service:
    """The rules of an open device. Nothing is run.

    Args:
        is_given: Whether the user opened it, so that its wires are all that may be used.
    """
    service = Service(name, _identity(device), is_remote)
    if is_from(device, "pennylane_ionq"):
        debiased_from = None if name == "ionq.simulator" else _IONQ_DEBIASED_SHOTS
        service = service._replace(
            batch_jobs=BATCH_JOBS, qubits=_SIMULATED_QUBITS, debiased_from=debiased_from
        )
    elif is_from(device, "braket.pennylane_plugin") and is_remote:
        service = _on_braket(service, device)
    elif is_from(device, "pennylane_qiskit"):
        # The plugin sends each circuit alone, and the service takes any number of shots.
        qubits = getattr(device, "target_device", device).backend.num_qubits or 0
        service = service._replace(qubits=qubits, gains_by_equal_jobs=False)
    if is_given:
        return service._replace(qubits=_SIMULATED_QUBITS if device.wires is None else len(device.wires))
    return service


def compiler_advice(device: Any) -> str | None:
    """How to keep the device's compiler from changing a circuit; `None` if that has been done."""
    inner = getattr(device, "target_device", device)
    if is_from(device, "pennylane_ionq"):
        if (inner.compilation or {}).get("opt") == 0:
            return None
        return (
            'open it with compilation={"opt": 0}, which in a profile is `compilation = {opt = 0}` under '
            "[options]"
        )
    if is_from(device, "braket.pennylane_plugin"):
        if inner._verbatim:
            return None
        return (
            "Braket turns it off only with verbatim=True, which takes the machine's native gates alone and "
            "so may refuse this circuit"
        )
    if is_from(device, "pennylane_qiskit"):
        return "open it with optimization_level=0 and an initial_layout, or use qiskit.remote"
    return "turn its optimisation off"
