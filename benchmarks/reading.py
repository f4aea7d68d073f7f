"""Reading takes time linear in the number of terms, up to a million, and too many are refused quickly."""

from __future__ import annotations

import itertools
import sys
import tempfile
from pathlib import Path

from common import Targets, in_own_process, report_to_parent, timed

import pl_fluct as plf

FORMATS = {
    "openfermion": (" +\n", "(0.5+0j) [X{} Y{} Z{}]"),
    "pennylane": (" + ", "0.5 * (X({}) @ Y({}) @ Z({}))"),
    "csv": ("\n", "0.5,X{} Y{} Z{}"),
    "json lines": ("\n", '{{"term": "X{} Y{} Z{}", "coefficient": 0.5}}'),
}


def read(kind: str, count: int) -> None:
    """Write `count` distinct terms, and read them."""
    separator, term = FORMATS[kind]
    reader = plf.read_hamiltonian  # Imports are not timed.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hamiltonian.txt"
        sites = itertools.islice(itertools.combinations(range(200), 3), count)
        path.write_text(separator.join(term.format(*triple) for triple in sites))
        seconds, operator = timed(lambda: reader(path))
    report_to_parent(seconds=seconds, terms=len(operator.pauli_rep))


def refuse(kind: str) -> None:
    """Write just too many terms, and time the refusal."""
    separator, term = FORMATS[kind]
    reader = plf.read_hamiltonian

    def attempt(path: Path) -> str:
        try:
            return str(type(reader(path)))
        except ValueError as error:
            return str(error)

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "hamiltonian.txt").write_text(
            separator.join([term.format(10, 50, 150)] * 2_001_000)
        )
        seconds, outcome = timed(lambda: attempt(path))
    report_to_parent(seconds=seconds, refused="over the limit" in outcome)


def main() -> None:
    targets = Targets()
    for kind in FORMATS:
        small, large = (in_own_process(__file__, kind, count) for count in (10**5, 10**6))
        figure = f"{small['seconds']:.1f} s for 10^5 terms; "
        figure += "{seconds:.0f} s and {memory:.1f} GB for 10^6".format(**large)
        targets.check(
            f"{kind}, linear", figure, large["terms"] == 10**6 and large["seconds"] < 15 * small["seconds"]
        )
        refusal = in_own_process(__file__, kind, "too many")
        targets.check(
            f"{kind}, too many", f"{refusal['seconds']:.1f} s", refusal["refused"] and refusal["seconds"] < 5
        )
    targets.finish()


if __name__ == "__main__":
    if not sys.argv[1:]:
        main()
    elif sys.argv[2] == "too many":
        refuse(sys.argv[1])
    else:
        read(sys.argv[1], int(sys.argv[2]))
