"""The accounts of jobs, with circuits that are only names."""

import json

import numpy as np
import pytest

import pl_fluct as plf
from pl_fluct.backends.backend import Backend
from pl_fluct.backends.ledger import Ledger, Order, checked_guard
from pl_fluct.backends.service import Service

FORTE = Service("forte", "arn", least_shots=100, most_shots=5000)


class Machine:
    """Each row holds the number of its job in binary, so that a job that is used twice shows."""

    def __init__(self, fails_at=None, error=RuntimeError):
        self.batches, self.seeds, self.jobs, self.fails_at, self.error = [], [], 0, fails_at, error

    def __call__(self, numbers, shots, seed):
        if len(self.batches) == self.fails_at:
            self.fails_at = None
            raise self.error
        self.batches.append([shots] * len(numbers))
        self.seeds.append(seed)
        self.jobs += len(numbers)
        jobs = range(self.jobs - len(numbers), self.jobs)
        return [np.tile(np.unpackbits(np.uint8(job)), (shots, 1)) for job in jobs]


def jobs_in(rows):
    return set(np.packbits(rows, axis=1).ravel().tolist())


def ledger(service=FORTE, run="run", seed=None, **guard):
    return Ledger(service, checked_guard(**guard), run, seed)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("wanted", "rules", "batches"),
    [
        ([4000], {}, [[4000]]),
        ([12_001], {}, [[4001]] * 3),
        ([7], {}, [[100]]),
        ([2, 850, 90], {"batch_jobs": 32}, [[213] * 6]),
        ([4000] * 5, {"batch_jobs": 3}, [[4000] * 3, [4000] * 2]),
        ([4000] * 3, {"batch_jobs": 3, "batch_shots": 9000}, [[4000] * 2, [4000]]),
        ([150, 850], {"is_remote": False}, [[150], [850]]),
        ([2, 850, 6000], {"gains_by_equal_jobs": False}, [[100], [850], [3000], [3000]]),
    ],
)
def test_jobs_are_equal_and_in_range_and_the_dry_run_counts_them(wanted, rules, batches):
    accounts, machine = ledger(FORTE._replace(**rules)), Machine()
    orders = [Order(f"circuit {number}", shots) for number, shots in enumerate(wanted)]
    dry = accounts.dry_run(orders)
    rows = accounts.fetch(orders, machine)
    assert machine.batches == batches
    assert (dry.jobs, dry.shots, dry.batches) == (machine.jobs, sum(map(sum, batches)), len(batches))
    assert all(len(own) >= shots for own, shots in zip(rows, wanted, strict=True))
    assert len(set(machine.seeds)) == len(batches)


def test_a_run_is_debiased_throughout_or_not_at_all():
    service = Service("ionq", "", debiased_from=500)
    for first, later, size in ((4000, 30, 500), (100, 900, 450)):
        accounts = ledger(service)
        assert any("debias" in note for note in accounts.dry_run([Order("a", first)]).notes) == (first < 500)
        assert accounts.job_size([later]) == size


@pytest.mark.parametrize("cap", [{"max_jobs": 2}, {"max_shots": 2999}])
def test_the_cap_covers_later_steps_and_refuses_each_whole(cap, capsys):
    accounts, machine = ledger(counts="kept.json", **cap), Machine()
    accounts.fetch([Order("a", 1000)], machine)
    orders = [Order("b", 1000), Order("c", 1000)]
    assert "over the cap" in repr(accounts.dry_run(orders))
    with pytest.raises(plf.TooCostlyError, match=rf"`{next(iter(cap))}` must be at least 3.*3,000 shots"):
        accounts.fetch(orders, machine)
    assert machine.jobs == 1
    accounts.fetch(orders[:1], machine)
    assert "sending 1 job (1,000 shots) to forte, after 1 job" in capsys.readouterr().err


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("counts", ["kept.json", None])
def test_a_failure_loses_nothing_and_no_job_serves_twice(error, counts, tmp_path):
    machine, orders = Machine(fails_at=3, error=error), [Order("a", 10_000), Order("a", 10_000)]
    first = ledger(counts=counts)
    with pytest.raises(error):
        first.fetch(orders, machine)
    [path] = tmp_path.iterdir()
    resumed = ledger(counts=path, max_jobs=3)
    assert (resumed.seed, resumed.dry_run(orders).kept_jobs) == (first.seed, 3)
    rows = [*resumed.fetch(orders, machine), *resumed.fetch(orders[:1], machine)]
    assert list(map(jobs_in, rows)) == [{0, 1}, {2, 3}, {4, 5}]
    assert len(set(machine.seeds)) == 6
    again = ledger(counts=path, max_jobs=0).fetch(orders, machine)
    assert np.array_equal(again, rows[:2]) and len(jobs_in(again[0][:100])) == 2


def test_a_step_that_failed_can_be_tried_again():
    accounts, machine = ledger(), Machine(fails_at=1)
    with pytest.raises(RuntimeError):
        accounts.fetch([Order("a", 10_000)], machine)
    assert jobs_in(accounts.fetch([Order("a", 10_000)], machine)[0]) == {0, 1}


def test_counts_serve_only_their_own_run_and_results_can_share_a_file():
    others = [{}, {"run": "other"}, {"seed": 1}, {"service": FORTE._replace(identity="another arn")}]
    machine, alive = Machine(), [ledger(counts="kept.json", **other) for other in others]
    for accounts in alive:
        accounts.fetch([Order("a", 100)], machine)
    for number, other in enumerate(others):
        accounts = ledger(counts="kept.json", **other)
        assert jobs_in(accounts.fetch([Order("a", 100)], machine)[0]) == {number}
        assert accounts.dry_run([Order("b", 100)]).jobs == 1
    assert "holds only runs of another" in repr(ledger(counts="kept.json", seed=2).dry_run([Order("a", 100)]))


VERSION_1 = """{"format": "pl-fluct counts", "version": 1, "runs": {"r": {"device": "d", "seed": 1, "jobs": [
{"token": "t", "circuit": "c", "shots": 100, "width": 2, "counts": {"01": 60, "10": 40}}]}}}"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("}]}}}", "", "truncated"),
        ("fluct counts", "fluct plan", "not a pl-fluct counts file"),
        ('"version": 1', '"version": 2', "newer format"),
        ('"01"', '"0x"', "must be 2 bits"),
        ("60", "-1", "`a count` must be at least 1"),
        ("60", "600", "100 shots has 640 counts"),
        ("[\n", "[" + json.dumps(json.loads(VERSION_1)["runs"]["r"]["jobs"][0]) + ",", "a job twice"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(old, new, message, tmp_path):
    path = tmp_path / "kept.json"
    path.write_text(VERSION_1)
    checked_guard(counts=path)
    path.write_text(VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=message):
        checked_guard(counts=path)
    assert path.read_text() == VERSION_1.replace(old, new)


@pytest.mark.parametrize(
    ("guard", "error", "message"),
    [
        ({"dry_run": "no"}, TypeError, "`dry_run` must be a bool"),
        ({"max_jobs": -1}, ValueError, "`max_jobs` must be at least 0, but is -1"),
        ({"max_shots": 1.5}, TypeError, "`max_shots` must be an integer"),
        ({"counts": True}, TypeError, "`counts` must be a path"),
        ({"counts": "no/folder.json"}, OSError, "no/folder.json"),
    ],
)
def test_bad_arguments(guard, error, message):
    with pytest.raises(error, match=message):
        checked_guard(**guard)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("most_shot = 5", "Did you mean `most_shots`"),
        ("least_shots = 9\nmost_shots = 5", "`most_shots` must be at least 9, but is 5"),
        ("remote = 1", "`remote` must be a bool"),
    ],
)
def test_bad_rules_in_a_profile(rules, message, tmp_path):
    (tmp_path / "mine.toml").write_text(f'device = "default.qubit"\n[jobs]\n{rules}')
    with pytest.raises(ValueError, match=message):
        Backend.resolve("mine.toml")


def test_which_profiles_are_remote():
    names = ["ibm", "ionq", "braket.aws", "qiskit.fake-ibm", "qiskit.aer", "braket.local.qubit", "unheard.of"]
    assert [name for name in names if Backend.resolve(name).is_remote] == [*names[:3], "unheard.of"]
