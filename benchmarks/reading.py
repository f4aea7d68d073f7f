"""Reading takes time linear in the number of terms, up to a million."""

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


def main() -> None:
    targets = Targets()
    for kind in FORMATS:
        small, large = (in_own_process(__file__, kind, count) for count in (10**5, 10**6))
        figure = f"{small['seconds']:.1f} s for 10^5 terms; "
        figure += "{seconds:.0f} s and {memory:.1f} GB for 10^6".format(**large)
        targets.check(
            f"{kind}, linear", figure, large["terms"] == 10**6 and large["seconds"] < 15 * small["seconds"]
        )
    targets.finish()


if __name__ == "__main__":
    read(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
