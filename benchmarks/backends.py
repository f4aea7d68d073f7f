"""The energy of one small plan on each backend whose profile is marked as run. It needs `make backends`."""

from __future__ import annotations

import tomllib
from pathlib import Path

from common import chain

import pl_fluct as plf


def main() -> None:
    problem = chain(2)
    unitary = plf.train_unitary(problem, 0.05, progress=False).unitary
    plan = plf.plan(problem, 0.05, unitary=unitary, evolution="trotter", amplification="none")
    exact = (plf.run(plan).expval(problem.h1), plan.success_probability, plan.resources().two_qubit_gates)
    print("without shots: energy {:.4f}, accepted {:.4f}, {} CNOTs".format(*exact))
    for path in sorted((Path(__file__).parents[1] / "devices").glob("*.toml")):
        if tomllib.loads(path.read_text())["run"]:
            result = plf.run(plan, device=path, shots=10_000, seed=0)
            print(f"{path.stem:20} energy {result.expval(problem.h1)!r}, accepted {result.acceptance_rate!r}")


if __name__ == "__main__":
    main()
