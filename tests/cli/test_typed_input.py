"""Options as people type them, and the options for reading files."""

import json
import shlex
from pathlib import Path

import pytest

import pl_fluct as plf
from pl_fluct.backends.backend import Backend
from pl_fluct.cli import main

CHAIN = "--model tfim --sites 2 --epsilon 0.05"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("h.json").write_text(json.dumps({"a": {"ZI": 1, "XX": 0.5}, "b": {"ZI": 2, "IZ": 1}}))

    def run(line):
        """What it prints, or its error."""
        try:
            status = main([*shlex.split(line), "--json"])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


@pytest.mark.parametrize(
    "options",
    [
        "--series fitted --block gqsp --evolution trotter --amplification none --analysis dense",
        "--unitary optimal --device lightning.qubit --param coupling=0.3",
        "--series window --cutoff best --device auto",
        "--h0 auto --steps 5",
        "--unitary trained --ansatz brickwall --objective amplitude --steps 5",
        "--device default.mixed --registers 1 --mitigation readout",
    ],
)
def test_values_in_any_letter_case(options, command):
    shouted = " ".join(word if word.startswith("--") else word.upper() for word in options.split())
    plain, found = (command(f"prepare {CHAIN} {text}") for text in (options, shouted))
    assert found["queries"] == plain["queries"] and found["energy"] == pytest.approx(plain["energy"])


def test_numbers_in_any_spelling(command):
    assert command(f"prepare {CHAIN} --shots 1e4 --seed 1.0") == command(
        f"prepare {CHAIN} --shots 10000 --seed 1"
    )
    for zero in ("0.0", "-0", "0e0"):
        assert (
            command(f"plan {CHAIN} --h0 {zero}")
            == command(f"plan {CHAIN} --h0 0")
            != command(f"plan {CHAIN}")
        )
    for shots in ("1.5", "1e-1", "inf", "nan", "1e999", "10,000"):
        assert f"--shots: must be a whole number, such as 10000 or 1e4, but is '{shots}'" in command(
            f"prepare {CHAIN} --shots {shots}"
        )
    assert "thousands" in command(f"prepare {CHAIN} --shots 10.000")


@pytest.mark.parametrize("name", ["0.0", "Auto"])
def test_a_file_with_such_a_name_is_still_read(name, command):
    Path(name).write_text("Z0 + Z1")
    assert command(f"plan {CHAIN} --h0 {name}") == command(f"plan {CHAIN}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_profiles_in_any_encoding(encoding, tmp_path):
    text = '# Modèle\r\ndevice = "Lightning.Qubit"\r\nshots = 1e3\r\n[plan]\r\nevolution = "Trotter"\r\n'
    (path := tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert Backend.resolve(path) == Backend("lightning.qubit", 1000, {}, {"evolution": "trotter"})


def test_a_profile_value_in_a_code_page_is_not_guessed(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('device = "x"\r[options]\rfolder = "é"'.encode("cp1252"))
    with pytest.raises(ValueError, match="not UTF-8"):
        Backend.resolve(path)


def test_keys_and_the_first_qubit_reach_both_files(command):
    command("plan --h1 h.json --key a --h0 h.json --h0-key b --first-qubit RIGHT -o plan.json")
    h0, h1 = (plf.read_hamiltonian("h.json", key=key, first_qubit="right") for key in "ba")
    assert plf.Plan.load("plan.json").problem == plf.ThermalProblem(h0, h1, 1.0)
    command("sweep --h1 h.json --key a b --first-qubit left --plan-only -o points")
    assert all(f"h.json {key}" in Path("points/results.csv").read_text() for key in "ab")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--h1 h.json", "(--key) from 'a', 'b'"),
        ("--h1 h.json --key a", "--first-qubit"),
        (f"{CHAIN} --h0 h.json", "(--h0-key) from 'a', 'b'"),
        (f"{CHAIN} --key a", "--key has no effect"),
        (f"{CHAIN} --h0-key a", "--h0-key has no effect"),
        (f"{CHAIN} --first-qubit left", "--first-qubit has no effect"),
        ("--plan plan.json --key a", "--key has no effect"),
    ],
)
def test_reading_options_are_asked_for_or_refused(options, message, command):
    assert message in command(f"plan {options}")
