"""The package as a new user gets it: installed outside the checkout, with only its dependencies shared."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_from_a_hamiltonian_file_to_a_verified_state(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "pl_fluct", source / "pl_fluct", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "devices", source / "devices")
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
        [requirement] = (source / "dist").glob("*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
        for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "Add the package"]):
            run("git", *arguments, cwd=source)
        requirement = f"git+{source.as_uri()}"
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    run(sys.executable, "-m", "pip", "install", *flags, requirement)

    (tmp_path / "mine.txt").write_text("1.0 [Z0] +\n0.8 [Y1] +\n-0.5 [X0 X1]\n")
    elsewhere = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import pl_fluct; print(pl_fluct.__file__)", **elsewhere).startswith(
        str(site)
    )
    command = [site / "bin" / "pl-fluct", "prepare", "--h1", "mine.txt", "--unitary", "trained", "--json"]
    report = json.loads(run(*command, "--device", "lightning.qubit.toml", **elsewhere))
    assert report["device"] == "lightning.qubit"
    shipped = {path.name: path.read_text() for path in (site / "pl_fluct" / "profiles").iterdir()}
    assert shipped == {path.name: path.read_text() for path in (ROOT / "devices").glob("*.toml")}
    assert report["trace_distance"] <= report["error_bound"] <= 0.005
    program = (
        "import importlib.metadata, inspect, pennylane as qml, pl_fluct as plf\n"
        "for name in plf.__all__: getattr(plf, name)\n"
        "points = importlib.metadata.distribution('pl-fluct').entry_points\n"
        "for point in points.select(group='pennylane.plugins'):\n"
        "    device = qml.device(point.name, wires=1)\n"
        "    assert type(device) is point.load()\n"
        "    assert qml.QNode(lambda: qml.expval(qml.Z(0)), device)() == 1\n"
        "    print(point.name, inspect.getfile(type(device)))"
    )
    found = dict(line.split(" ", 1) for line in run(sys.executable, "-c", program, **elsewhere).splitlines())
    assert sorted(found) == ["fluct.qubit", "fluct.tensor"]
    assert all(path.startswith(str(site)) for path in found.values())
