import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import reference as ref
import scipy.special

import pl_fluct as plf
from pl_fluct.cli import main
from pl_fluct.sweeps import sweep

CHAIN = "--model tfim --sites 2"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("h1.txt").write_text("1.0 [Z0] +\n1.0 [Z1] +\n-0.5 [X0 X1]\n")

    def run(command, status=0):
        try:
            found = main(command.split())
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return json.loads(printed.out) if "--json" in command and status != 2 else printed

    return run


def test_prepare_from_a_file(cli):
    Path("h0.csv").write_text("coefficient,term\n1,Z0\n1,Z1\n")
    report, h1 = (
        cli("prepare --h1 h1.txt --h0 h0.csv --beta 1 --epsilon 0.005 --json"),
        ref.dense(ref.chain(2)[1], [0, 1]),
    )
    assert report["free_energy_difference"] == pytest.approx(-0.072511097)
    assert report["cutoff"] == pytest.approx(-4.061553)
    assert report["queries"] == 2 * report["degree"] * (2 * report["rounds"] + 1)
    assert 0 < report["trace_distance"] <= report["error_bound"] <= 0.005
    assert report["exact_energy"] == pytest.approx(np.trace(h1 @ ref.gibbs(h1, 1)).real)
    assert report["energy"] == pytest.approx(report["exact_energy"], abs=0.03)
    assert f"queries                : {report['queries']}" in cli(f"prepare {CHAIN}").out


@pytest.mark.parametrize(
    "arguments",
    [
        "--model xxz --sites 3 --param anisotropy=2 --unitary optimal",
        "--model hubbard --sites 2 --h0 0",
        "--model H2 --device lightning.qubit",
        "--model ising --sites 3 --unitary trained --layers 2 --seed 1",
        f"{CHAIN} --ramp-time 2 --ramp-steps 3 --evolution trotter",
        f"{CHAIN} --series window --cutoff -5 --block lcu --amplification fixed-point",
    ],
)
def test_models_and_options(cli, arguments):
    report = cli(f"prepare {arguments} --epsilon 0.01 --json")
    assert report["trace_distance"] <= report["error_bound"] <= 0.01


def test_shots_and_a_profile(cli):
    Path("mine.toml").write_text('device = "default.qubit"\nshots = 4000\n[plan]\namplification = "none"\n')
    report = cli(f"prepare {CHAIN} --unitary optimal --device mine.toml --seed 0 --json")
    assert (report["shots"], report["rounds"], report["trace_distance"]) == (4000, 0, None)
    assert report["energy"] == pytest.approx(report["exact_energy"], abs=5 * report["energy_standard_error"])


def test_train_plan_prepare_and_export(cli):
    early = cli("train --h1 h1.txt --steps 2 -o u.json --json")
    assert cli("train --resume u.json -o u.json --json")["cutoff"] == pytest.approx(-0.5) != early["cutoff"]
    planned = cli("plan --h1 h1.txt --unitary u.json --evolution trotter -o plan.json --json")
    assert cli("prepare --plan plan.json --json")["queries"] == planned["queries"] < 20
    cli("export --plan plan.json -o circuit.qasm")
    assert (
        Path("circuit.qasm").read_text()
        == cli("export --plan plan.json").out
        == plf.to_openqasm(plf.Plan.load("plan.json"))
    )
    np.save("u.npy", plf.optimal_unitary(ref.chain_problem(2), 0.005))
    assert cli(f"export {CHAIN} --unitary u.npy --json")["cutoff"] == pytest.approx(-0.5)


def test_astronomical_plans_are_valid_json(cli):
    report = cli(
        "plan --model tfim --sites 100 --beta 200 --series window --cutoff best "
        "--amplification fixed-point --json"
    )
    assert report["free_energy_difference"] is None
    assert int(report["queries"].split("e+")[1]) > 4300


def test_compare(cli):
    assert "beats the identity" in cli(f"plan {CHAIN} --compare").out
    assert len(cli(f"plan {CHAIN} --compare --unitary optimal --json")["plans"]) == 9


def test_sweep(cli):
    Path("=1+1.txt").write_text(Path("h1.txt").read_text())
    points = cli("sweep --h1 h1.txt =1+1.txt --beta 0.5 1000 -o out --json", status=1)["points"]
    assert [point["error"] is None for point in points] == [True, False] * 2
    with Path("out/results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["problem"] for row in rows] == ["h1.txt"] * 2 + ["'=1+1.txt"] * 2
    assert float(rows[0]["cutoff"]) == points[0]["cutoff"] < 0
    assert "tfim 3" in cli("sweep --model tfim --sites 2 3 --plan-only --workers 2 -o out").out


def test_reproduce(cli):
    files = cli("reproduce --quick -o figures --json")["files"]
    assert len(files) == 10
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in files[::2])
    tables = {
        Path(name).stem: list(csv.DictReader(Path(name).read_text().splitlines())) for name in files[1::2]
    }
    six = {row["unitary"]: float(row["cutoff"]) for row in tables["scaling"] if row["sites"] == "6"}
    expected = {
        "T = 0": -12.315482,
        "T = 2": -8.315482,
        "T = n": -5.656851,
        "T = 5n": -5.168843,
        "optimal": -1.388985,
    }
    assert {name: six[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert six["trained brick wall"] >= -1.7003
    assert len(tables["phases"]) == 505
    assert sum(float(row["probability"]) for row in tables["distributions"]) == pytest.approx(6)
    x, h, omega, magnitude = np.array([list(map(float, row.values())) for row in tables["fourier"]]).T
    transform = np.abs(np.trapezoid(h * np.exp(-1j * np.outer(omega, x)), x)) / np.sqrt(2 * np.pi)
    assert np.allclose(magnitude, transform, atol=0.01)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "COMMAND"),
        ("prepare", "--model --h1 --plan"),
        ("prepare --model tfim", "--sites is required"),
        ("prepare --model potts --sites 2", "invalid choice"),
        (f"prepare {CHAIN} --beta hot", "invalid float"),
        (f"prepare {CHAIN} --beta -1 --json", "`beta` must be at least 0"),
        (f"prepare {CHAIN} --epsilon 2", "`epsilon` must lie in"),
        (f"prepare {CHAIN} --beta 50", "too costly"),
        (f"prepare {CHAIN} --param spin=1", "but is 'spin'"),
        (f"prepare {CHAIN} --layers 3", "--layers has no effect"),
        (f"prepare {CHAIN} --unitary best", "--unitary must be"),
        (f"prepare {CHAIN} --unitary ramp", "--ramp-time is required"),
        (f"prepare {CHAIN} --device nowhere", "`device` must be"),
        (f"prepare {CHAIN} --device nowhere.toml", "nowhere.toml: No such file"),
        ("prepare --model tfim --sites 14 --analysis dense", "13 sites"),
        ("prepare --h1 missing.txt", "missing.txt: No such file"),
        ("prepare --h1 .", "Is a directory"),
        ("prepare --h1 h1.txt --sites 3", "--sites has no effect"),
        ("prepare --plan h1.txt", "h1.txt is truncated or is not JSON"),
        ("prepare --plan h1.txt --beta 2", "--beta has no effect"),
        ("plan --h1 h1.txt -o h1.txt", "--output must not be"),
        (f"train {CHAIN} -o nowhere/u.json", "No such file"),
        (f"export {CHAIN} --evolution exact", "evolution='trotter'"),
        (f"sweep {CHAIN} -o h1.txt", "h1.txt"),
        ("reproduce -o h1.txt", "h1.txt"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(cli, command, message):
    printed = cli(command, status=2)
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


@pytest.mark.parametrize("command", ["", "prepare", "train", "plan", "export", "sweep", "reproduce"])
def test_help_does_not_import_pennylane(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "pl_fluct.cli", *command.split(), "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("usage: pl-fluct")
    assert "pl_fluct.cli" in done.stderr
    assert "pennylane" not in done.stderr
    assert "numpy" not in done.stderr


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def test_a_tilde_is_expanded_in_every_path(cli, home):
    Path("h1.txt").rename(home / "h1.txt")
    (home / "h0.txt").write_text("1.0 [Z0] +\n1.0 [Z1]\n")
    (home / "mine.toml").write_text('device = "default.qubit"')
    np.save(home / "u.npy", np.eye(4))
    problem = "--h1=~/h1.txt --h0=~/h0.txt"
    cli(f"train {problem} --steps 3 --output=~/u.json")
    cli("train --resume=~/u.json --steps 3")
    cli(f"plan {problem} --unitary=~/u.json --evolution trotter --output=~/plan.json")
    cli(f"prepare {problem} --unitary=~/u.npy --device=~/mine.toml")
    cli("export --plan=~/plan.json --output=~/circuit.qasm")
    cli(f"sweep {problem} --output=~/points")
    cli("reproduce --only fourier --output=~/figures")
    assert "must not be the file given as --h1" in cli(f"plan {problem} --output=~/h1.txt", 2).err
    assert not Path("~").exists()
    for name in ("u.json", "plan.json", "circuit.qasm", "points/results.csv", "figures/fourier.png"):
        assert (home / name).is_file()


def test_points_in_a_directory_named_tilde_are_still_reused(cli, home, mocker):
    first = cli(f"sweep {CHAIN} --output=./~/points --json")
    compute = mocker.patch("pl_fluct.sweeps.sweep.compute")
    assert cli(f"sweep {CHAIN} --output=~/points --json") == first
    assert not compute.called


@pytest.mark.parametrize("command", [f"train {CHAIN}", f"plan {CHAIN} --unitary trained"])
def test_an_unwritable_output_is_found_before_training(cli, command, mocker):
    mocker.patch.object(Path, "touch", side_effect=PermissionError(13, "Permission denied"))
    train = mocker.patch("pl_fluct.training.train.train_unitary")
    assert "out.json: Permission denied" in cli(f"{command} -o out.json", 2).err
    assert not train.called


def test_what_no_unitary_can_mend_is_refused_before_training(cli, mocker):
    np.save("dense.npy", ref.random_hermitian(np.random.default_rng(0), 2**9))
    train = mocker.patch("pl_fluct.training.train.train_unitary")
    assert "5,000 Pauli terms" in cli("plan --h1 dense.npy --unitary trained --evolution trotter", 2).err
    assert "needs W ≥ 0" in cli(f"plan {CHAIN} --unitary trained --series hubbard-stratonovich", 2).err
    assert not train.called


def test_no_gap_is_said(cli):
    report = cli(f"train {CHAIN} --h0 0 --json")
    assert (report["gap_closed"], report["two_qubit_gates"]) == (None, 0)
    assert "there is no gap" in report["notes"][0]


def test_a_warning_is_one_line(cli):
    Path("idle.txt").write_text("1.0 [Z0] +\n1.0 [Z2] +\n-0.5 [X0 X2]\n")
    [line] = cli("plan --h1 idle.txt").err.splitlines()
    assert line.startswith("pl-fluct: warning: idle.txt")


def test_every_command_past_thirteen_sites(cli, no_diagonalisation, monkeypatch):
    monkeypatch.setattr("pl_fluct._progress.DELAY", 0)
    chain = "--model tfim --sites 16 --beta 0.3 --epsilon 0.05"
    assert "moments of the work" in cli(f"plan {chain} -o plan.json").err
    report = cli("prepare --plan plan.json --json")
    assert (report["analysis"], report["device"]) == ("tensor", "fluct.tensor")
    assert report["truncation_error"] < report["trace_distance"] <= report["error_bound"] <= 0.05
    assert report["free_energy_difference"] < 0
    sampled = cli("prepare --plan plan.json --shots 2000 --seed 0 --json")
    assert sampled["energy"] == pytest.approx(report["energy"], abs=5 * sampled["energy_standard_error"])
    assert len(cli(f"plan {chain} --compare --json")["plans"]) == 6
    points = cli(f"sweep {chain} --ramp-time 0 1 -o points --json")["points"]
    assert [point["trace_distance"] <= 0.05 for point in points] == [True, True]
    assert "cx q[" in cli(f"export {chain} --h0 0 --amplification none").out


def test_h0_auto_in_every_command(cli):
    auto = "--model tfim --sites 3 --param zz=0.3 --h0 auto --steps 100"
    report = cli(f"prepare {auto} --json")
    assert report["trace_distance"] <= 0.005
    assert report["queries"] < cli("plan --model tfim --sites 3 --param zz=0.3 --h0 0 --json")["queries"]
    assert "infinite temperature" in cli(f"plan {auto}").err
    assert len(cli(f"plan {auto} --compare --json")["plans"]) == 9
    assert "cx q[" in cli(f"export {auto}").out
    assert cli(f"sweep {auto} -o points --json")["points"][0]["queries"] == report["queries"]
    trained = cli(f"train {auto} -o start.json --json")
    assert (trained["chosen"], trained["candidates"][0]["queries"]) == ("trained", report["queries"])
    assert cli("prepare --start start.json --json")["queries"] == report["queries"]
    assert cli("train --resume start.json --steps 20 --json")["steps"] > trained["steps"]
    assert "--unitary has no effect with --h0 auto" in cli(f"plan {auto} --unitary optimal", 2).err


def free_energy(levels, temperature):
    return -temperature * scipy.special.logsumexp(-levels / temperature)


def test_thermodynamics_from_a_file_to_a_table_and_a_picture(cli):
    Path("h.txt").write_text("1.0 [Z0] +\n0.8 [Y1] +\n-0.5 [X0 X1]\n")
    assert "thermodynamics.png" in cli("thermodynamics --h1 h.txt --steps 60 -o out").out
    assert Path("out/thermodynamics.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader(Path("out/thermodynamics.csv").read_text().splitlines()))
    levels = np.linalg.eigvalsh(qml.matrix(plf.read_hamiltonian("h.txt")))
    assert len(rows) == 10
    for row in rows:
        weights = scipy.special.softmax(-levels / float(row["temperature"]))
        assert float(row["energy_low"]) <= weights @ levels <= float(row["energy_high"])
        assert float(row["entropy_low"]) <= -weights @ np.log(weights) <= float(row["entropy_high"])
        exact = free_energy(levels, float(row["temperature"]))
        assert float(row["free_energy_low"]) <= exact <= float(row["free_energy_high"])
    assert {path.name for path in Path("out").iterdir()} == {
        "points",
        "thermodynamics.csv",
        "thermodynamics.png",
    }
    points = cli("thermodynamics --h1 h.txt --h0 0 --temperature 2 0.5 --json")["points"]
    assert [point["beta"] for point in points] == [2, 0.5]
    assert "--temperature must be positive" in cli("thermodynamics --h1 h.txt --temperature 0", 2).err
    assert "heat_capacity" in cli("sweep --h1 h.txt --observables heat_capacity -o points").out


def test_a_released_thermodynamics_run_is_reused_where_it_lies_and_gains_the_free_energy(cli, mocker):
    Path("h.txt").write_text("1.0 [Z0] +\n0.8 [Y1] +\n-0.5 [X0 X1]\n")
    shutil.copytree(Path(__file__).parents[1] / "data" / "thermodynamics-v1", "out")
    mocker.patch("pl_fluct.cli.thermodynamics.write_picture")
    compute, levels = (
        mocker.spy(sweep, "compute"),
        np.linalg.eigvalsh(qml.matrix(plf.read_hamiltonian("h.txt"))),
    )
    for _ in range(2):
        points = cli("thermodynamics --h1 h.txt --h0 0 --temperature 0.5 1 2 -o out --json")["points"]
        assert [call.args[0].labels["beta"] for call in compute.call_args_list] == [1]
    for point in points:
        low, exact = point["free_energy_low"], free_energy(levels, point["temperature"])
        assert low <= exact <= point["free_energy_high"] < low + 0.01
        assert point["free_energy"] == pytest.approx(exact, abs=1e-6)
    assert [len(list(Path(folder).glob("*.json"))) for folder in ("out", "out/points")] == [2, 1]


def test_the_susceptibility_along_an_axis_or_of_a_file(cli, mocker):
    picture = mocker.patch("pl_fluct.cli.thermodynamics.write_picture")
    Path("m.csv").write_text("coefficient,term\n1,IX\n-0.5,ZI\n")
    command, h1 = f"thermodynamics {CHAIN} --h0 0 --beta 2", ref.dense(ref.chain(2)[1], [0, 1])
    # One directory, so a point for another operator must not be reused.
    for flags, operator in (
        ("X", qml.X(0) + qml.X(1)),
        ("z", qml.Z(0) + qml.Z(1)),
        ("m.csv --first-qubit right", qml.X(0) - 0.5 * qml.Z(1)),
    ):
        [point] = cli(f"{command} --susceptibility {flags} --json")["points"]
        matrix = ref.dense(operator, [0, 1])
        below, above = (np.trace(ref.gibbs(h1 + h * matrix, 2) @ matrix).real for h in (-1e-5, 1e-5))
        low = point["susceptibility_low"]
        assert low <= (below - above) / 2e-5 <= point["susceptibility_high"] < low + 0.02
    assert picture.call_args.args[2][-2:] == ["free_energy", "susceptibility"]
    Path("far.txt").write_text("1.0 [Z0 Z1 Z2]\n")
    for flags, message in (
        ("w", "--susceptibility must be x, y, z or a file that exists, but is 'w'"),
        ("far.txt", "--susceptibility` must act only on"),
        ("z --susceptibility-key m", "--susceptibility-key has no effect"),
        ("z --first-qubit left", "--first-qubit has no effect"),
    ):
        assert message in cli(f"{command} --susceptibility {flags}", 2).err


@pytest.mark.filterwarnings("ignore:.*Jordan–Wigner")
def test_integral_symmetry(cli):
    rows = "0.8 1 1 1 1\n0.8 2 2 2 2\n0.8 1 1 2 2\n0.2 1 2 2 1\n-1 1 1 0 0\n-1 2 2 0 0\n0 0 0 0 0\n"
    Path("p.fcidump").write_text(f"&FCI NORB=2 /\n{rows}")
    # One directory, so a point of the other symmetry must not be reused.
    for symmetry, energy in [("fourfold", -1.057608), ("eightfold", -1.064252)]:
        problem = f"--h1 p.fcidump --integral-symmetry {symmetry} --epsilon 1e-4 --json"
        assert cli(f"prepare {problem}")["exact_energy"] == pytest.approx(energy, abs=1e-6)
        (point,) = cli(f"sweep {problem} --observables energy -o out")["points"]
        assert point["energy"] == pytest.approx(energy, abs=1e-3)
    both = cli("prepare --h1 p.fcidump --h0 p.fcidump --integral-symmetry fourfold --json")
    assert both["free_energy_difference"] == pytest.approx(0, abs=1e-9)
    assert "--integral-symmetry has no effect" in cli(f"plan {CHAIN} --integral-symmetry fourfold", 2).err
