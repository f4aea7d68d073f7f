"""Direct plans in files, and compilations that are stopped."""

import json
import signal

import numpy as np
import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct.compiling.effort import Effort

H1 = plf.models.ising(6, zz=0.3)


def direct(h1=H1, **options):
    return plf.thermal_plan(h1, 1.0, 0.02, **{"method": "direct", "steps": 60, "progress": False, **options})


@pytest.mark.parametrize(
    ("h1", "options"),
    [
        (ref.random_hamiltonian(np.random.default_rng(0), ref.ODD_WIRES), {"copy_wires": list("wxyz")}),
        (plf.models.ising(16), {"connectivity": "line"}),
        (plf.models.ising(16), {"max_cnots": 50}),
    ],
)
def test_a_saved_plan_is_the_same_plan(h1, options, tmp_path):
    plan = direct(h1, **options)
    plan.save(tmp_path / "plan.json")
    loaded = plf.Plan.load(tmp_path / "plan.json")
    assert (
        loaded == plan
        and loaded.notes == plan.notes
        and plf.to_openqasm(loaded)[300:] == plf.to_openqasm(plan)[300:]
    )
    assert loaded.error_bound == pytest.approx(plan.error_bound, rel=1e-6)
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 4


def test_the_sample_of_version_4_opens(data):
    plan = plf.Plan.load(data / "plan-v4.json")
    assert plan.method == "direct" and plf.run(plan).trace_distance <= plan.error_bound <= 0.02


def turn_a_gate(record):
    next(gate for gate in record["gates"] if gate[0] == "RY")[2] += 0.3


def reach_far(record):
    next(gate for gate in record["gates"] if gate[0] == "CNOT")[1] = [0, 5]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (turn_a_gate, "its circuit gives"),
        (reach_far, "reaches more than"),
        (lambda record: record.update(error_bound=1e-6), "states error_bound"),
        (lambda record: record.update(epsilon=1e-4), "above epsilon"),
        (lambda record: record.update(two_qubit_gates=3), "CNOTs"),
        (lambda record: record.update(order=[0] * 6), "`order`"),
        (lambda record: record["problem"].update(beta=2.0), "its circuit gives"),
        (lambda record: record["options"].update(connectivity="line"), "reaches more than 1"),
        (lambda record: record.pop("gates"), "lacks"),
    ],
)
def test_a_changed_file_is_refused(damage, message, data, tmp_path):
    record = json.loads((data / "plan-v4.json").read_text())
    damage(record)
    (tmp_path / "plan.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match=message):
        plf.Plan.load(tmp_path / "plan.json")


class Steps:
    """Counts the steps of the descent, and sends signals at some of them."""

    def __init__(self, monkeypatch):
        self.count, self.signals, spend = 0, {}, Effort.spend

        def counted(effort, *arguments):
            self.count += 1
            if self.count in self.signals:
                signal.raise_signal(self.signals[self.count])
            spend(effort, *arguments)

        monkeypatch.setattr(Effort, "spend", counted)

    def of(self, call, signals=()):
        self.count, self.signals = 0, dict(signals)
        return call(), self.count


@pytest.fixture
def steps(monkeypatch):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    yield Steps(monkeypatch)
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_ends_the_shortening_and_the_plan_is_certified(number, steps):
    plan, count = steps.of(lambda: direct(steps=10**6), {100: number})
    assert count < 5000 and "interrupted" in plan.notes[0]
    assert plf.run(plan).trace_distance <= plan.error_bound <= 0.02
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_second_stop_quits_and_the_same_call_goes_on(steps, tmp_path):
    path = tmp_path / "kept.json"
    _, whole = steps.of(direct)
    stop = whole * 3 // 5
    with pytest.raises(KeyboardInterrupt):
        steps.of(lambda: direct(checkpoint=path), {stop: signal.SIGINT, stop + 1: signal.SIGINT})
    assert json.loads(path.read_text())["format"] == "pl-fluct compilation"
    plan, rest = steps.of(lambda: direct(checkpoint=path))
    assert rest < 0.7 * whole and plan.notes == () and plf.run(plan).trace_distance <= 0.02
    assert plf.Plan.load(path) == plan and steps.of(lambda: direct(checkpoint=path)) == (plan, 0)
    assert direct(plf.models.ising(2), checkpoint=path).problem.sites == 2


@pytest.mark.parametrize("damage", ["none", "request", "kinds", "matrices", "windows"])
def test_a_checkpoint_is_never_trusted(damage, data, tmp_path):
    record = json.loads((data / "compilation-v1.json").read_text())
    first = record["windows"][0]
    if damage == "request":
        record["request"] = "another"
    elif damage == "kinds":
        first["kinds"] = [min(kind, 1) for kind in first["kinds"]]
    elif damage == "matrices":
        first["matrices"] = record["windows"][1]["frame_in"]
    elif damage == "windows":
        record["windows"] = [3, None, {}]
    (tmp_path / "kept.json").write_text(json.dumps(record))
    plan = direct(checkpoint=tmp_path / "kept.json")
    assert plf.run(plan).trace_distance <= plan.error_bound <= 0.02
