"""A training run that is stopped or killed keeps its work."""

import signal
import subprocess
import sys
import time

import pytest
import reference as ref

import pl_fluct as plf
from pl_fluct import _interruptions as interruptions
from pl_fluct.training.loop.trainer import Trainer

PROBLEM = ref.chain_problem(4, zz=0.3)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_command_leaves_its_best(stop, tmp_path):
    path = tmp_path / "unitary.json"
    arguments = f"train --model tfim --sites 6 --param zz=0.3 --layers 6 --steps 1000000 -o {path}"
    command = [sys.executable, "-m", "pl_fluct.cli", *arguments.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        while process.poll() is None and not path.exists():
            time.sleep(0.01)
        process.send_signal(stop)
        printed = process.communicate()[0]
    saved = plf.TrainingResult.load(path)
    assert saved.interrupted
    assert (process.returncode, "best so far" in printed) == (
        (0, True) if stop == signal.SIGTERM else (-9, False)
    )
    further = plf.train_unitary(saved.problem, saved.epsilon, resume=saved, steps=3)
    assert len(further.history) == len(saved.history) + 3 > 3


@pytest.mark.parametrize("seconds_per_step", [0.3, 4, 11])
def test_the_file_is_never_fifteen_seconds_old(seconds_per_step, tmp_path, mocker):
    """On a clock that moves only when a step is taken."""
    path, saves = tmp_path / "unitary.json", []
    steps = mocker.spy(Trainer, "evaluate")
    clock = mocker.patch.object(interruptions, "time").monotonic
    clock.side_effect = lambda: seconds_per_step * steps.call_count
    save = plf.TrainingResult.save

    def record(result, target):
        save(result, target)
        loaded = plf.TrainingResult.load(target)
        saves.append(clock())
        assert loaded.cutoff == pytest.approx(max(loaded.history[-1].cutoff, loaded.identity_cutoff))

    mocker.patch.object(plf.TrainingResult, "save", record)
    result = plf.train_unitary(PROBLEM, 0.005, steps=60, checkpoint=path)
    assert max(later - earlier for earlier, later in zip([0, *saves], saves, strict=False)) <= 15
    final = plf.TrainingResult.load(path)
    assert (final.unitary, final.interrupted) == (result.unitary, False)
    assert result.history == plf.train_unitary(PROBLEM, 0.005, steps=60).history


def test_sigterm_returns_the_best_so_far(mocker):
    evaluate = Trainer.evaluate

    def terminate(self, judge, point):
        if len(self.history) == 20:
            signal.raise_signal(signal.SIGTERM)
        return evaluate(self, judge, point)

    mocker.patch.object(Trainer, "evaluate", terminate)
    result = plf.train_unitary(PROBLEM, 0.005)
    assert (result.interrupted, len(result.history)) == (True, 20)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_an_unwritable_checkpoint_is_refused_before_training(tmp_path, mocker):
    steps = mocker.spy(Trainer, "evaluate")
    for path in (tmp_path, tmp_path / "missing" / "unitary.json"):
        with pytest.raises(OSError, match=path.name):
            plf.train_unitary(PROBLEM, 0.005, checkpoint=path)
    assert steps.call_count == 0


def test_a_full_disk_does_not_lose_the_run(tmp_path, mocker):
    mocker.patch("os.fsync", side_effect=OSError(28, "No space left on device"))
    with pytest.warns(UserWarning, match="`checkpoint` could not be saved.*No space left"):
        assert len(plf.train_unitary(PROBLEM, 0.005, steps=5, checkpoint=tmp_path / "u.json").history) == 5
