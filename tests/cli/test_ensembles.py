"""--electrons, --sz and --chemical-potential, the models of qudits, and sweeps in a sector."""

import json

import numpy as np
import pennylane as qml
import pytest
from sector_problems import bits, thermofield

import pl_fluct as plf
from pl_fluct.cli import main

FCIDUMP = """&FCI NORB=2,NELEC=2,MS2={},
&END
0.67 1 1 1 1
0.18 2 1 2 1
0.66 2 2 1 1
0.70 2 2 2 2
-1.25 1 1 0 0
-0.48 2 2 0 0
0.71 0 0 0 0
"""
UP, DOWN = (bits(4)[:, first::2].sum(axis=1) for first in (0, 1))


@pytest.fixture
def prepared(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for twice_spin in (0, 1, 2):
        (tmp_path / f"ms{twice_spin}.fcidump").write_text(FCIDUMP.format(twice_spin))
    (tmp_path / "spinless.txt").write_text("-1.0 [0^ 1] +\n-1.0 [1^ 0] +\n0.5 [0^ 0]")

    def run(line, command="prepare"):
        status = main([command, *line.split(), "--json"])
        printed = capsys.readouterr()
        return json.loads(printed.out) if status == 0 else printed.err

    return run


@pytest.mark.parametrize(
    ("flags", "inside", "potential"),
    [
        ("ms0.fcidump --electrons 2", UP + DOWN == 2, 0),
        ("ms0.fcidump --electrons file", (UP == 1) & (DOWN == 1), 0),
        ("ms2.fcidump --electrons FILE", (UP == 2) & (DOWN == 0), 0),
        ("ms2.fcidump --electrons file --sz 0", (UP == 1) & (DOWN == 1), 0),
        ("ms0.fcidump --electrons 3 --sz=-1/2", (UP == 1) & (DOWN == 2), 0),
        ("ms0.fcidump --sz 0.5 --chemical-potential -0.4", UP - DOWN == 1, -0.4),
        ("ms0.fcidump --chemical-potential 0.7", UP >= 0, 0.7),
    ],
)
def test_a_molecules_ensemble(prepared, flags, inside, potential):
    row = prepared(f"--h1 {flags}")
    matrix = qml.matrix(plf.read_hamiltonian("ms0.fcidump"), range(4)) - potential * np.diag(UP + DOWN)
    root = thermofield(matrix, inside, 1.0)
    assert row["exact_energy"] == pytest.approx(np.trace(root @ root @ matrix).real)
    assert row["trace_distance"] <= row["error_bound"]
    assert any("--electrons" in note for note in row["notes"]) == inside.all() == ("sector" not in row)


def test_spins_bosons_and_spinless_fermions(prepared):
    assert prepared("--model xxz --sites 3 --sz 1.5")["energy"] == pytest.approx(3 + 2 * 0.125)
    assert prepared("--model spin-chain --sites 2 --param spin=2 --sz 4")["energy"] == pytest.approx(4)
    weights = np.array([1, 3, 5]) * np.exp([2, 1, -1])
    assert prepared("--model spin-chain --sites 2")["exact_energy"] == pytest.approx(
        weights @ [-2, -1, 1] / weights.sum()
    )
    bosons = prepared("--model bose-hubbard --sites 2 --param max_occupation=4 --electrons 1")
    assert bosons["exact_energy"] == pytest.approx(-0.5 * np.tanh(0.5))
    assert "⟨N⟩ = " in prepared("--h1 spinless.txt")["notes"][0]
    flags = "--model spin-chain --sites 1 --beta 2 --h0 0 --susceptibility z"
    [point] = prepared(flags, "thermodynamics")["points"]
    assert point["susceptibility"] == pytest.approx(2 * 2 / 3)  # Curie's β·s(s + 1)/3.


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--model h2 --electrons 5", "is empty"),
        ("--model h2 --electrons -1", "`--electrons` must be at least 0"),
        ("--model h2 --electrons file", "needs an --h1 file that states them"),
        ("--model h2 --electrons 2 --sz 0.5", "must be one of -1, 0, …, 1 for 2 electrons, but is 0.5"),
        ("--h1 ms1.fcidump --electrons file", "half the file's MS2"),
        ("--model h2 --electrons 2 --chemical-potential 1", "has no effect with --electrons"),
        ("--model tfim --sites 2 --sz 1", "its term -0.5 * X(0) @ X(1) leads out"),
        ("--model spin-chain --sites 2 --electrons 1", "--electrons has no effect with --model spin-chain"),
        ("--plan plan.json --electrons 2", "--electrons has no effect with --plan"),
    ],
)
def test_refusals(prepared, line, message):
    assert message in prepared(line)


def test_a_sweep_keeps_the_points_of_each_sector_apart(tmp_path):
    problem = plf.ThermalProblem(None, plf.models.xxz(3), 1.0)
    for particles in (1, 2, None):
        sector = particles and plf.Sector.particles(particles)
        options = {"directory": tmp_path, "beta": 0.5, "observables": {"z": qml.Z(0) + qml.Z(1) + qml.Z(2)}}
        [row] = plf.sweep(problem, 0.01, sector=sector, progress=False, **options)
        assert row.get("sector") == (sector and repr(sector))
        assert particles is None or row["z"] == pytest.approx(3 - 2 * particles)
    assert len(list(tmp_path.iterdir())) == 3
