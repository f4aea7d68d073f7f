"""Every layout that is read. An operator is a dictionary of labels, with qubit 0 on the left."""

import functools
import io
import json

import numpy as np
import scipy.io

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
VARIANTS = {
    "clean": str.encode,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "comments": lambda text: ("# 9.0 [X5], unused\n" + text.replace("\n", "\n# it's 2,X1\n")).encode(),
    "trailing comments": lambda text: text.replace("\n", "  # in eV\n").encode(),
    "title": lambda text: ("Modèle de H2, version 2\n" + text).encode("cp1252"),
    "banner": lambda text: f"```\n########\n#TODO check\n{text}```\n".encode(),
    "unicode minus": lambda text: text.replace("-", "−").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


def dense(terms):
    return sum(
        c * functools.reduce(np.kron, [PAULI[letter] for letter in label]) for label, c in terms.items()
    )


def mirrored(terms):
    return {label[::-1]: c for label, c in terms.items()}


def random_terms(rng, width):
    """In random order, with a constant, every qubit used, and no symmetry between the two ends."""
    labels = {"".join(rng.choice(list("IXYZ"), width)) for _ in range(rng.integers(1, 7))}
    labels = sorted(labels | {"I" * width, "Y" + "X" * (width - 1)})
    return {
        str(label): float(rng.normal() * 10.0 ** rng.integers(-5, 3)) for label in rng.permutation(labels)
    }


def factors(label):
    return [(qubit, letter) for qubit, letter in enumerate(label) if letter != "I"]


def numbered(label):
    return " ".join(f"{letter}{qubit}" for qubit, letter in factors(label))


def lines(pattern, top="", between="\n", end="\n"):
    def write(terms):
        rows = (pattern.format(l=label, c=c, z=complex(c), k=k) for k, (label, c) in enumerate(terms.items()))
        return top + between.join(rows) + end

    return write


def spelt(term, between="\n"):
    return lambda terms: between.join(term(label, c) for label, c in terms.items()) + "\n"


def entries(make, wrap=list, **options):
    return lambda terms: json.dumps(wrap([make(label, c) for label, c in terms.items()]), **options) + "\n"


def saved(save):
    def write(terms):
        save(stream := io.BytesIO(), dense(terms))
        return stream.getvalue().decode()

    return write


LABELLED = {
    "coefficient first": lines("{c} {l}"),
    "signed": lines("{c:+} * {l}"),
    "one line": lines("{z}*{l}", between=" + "),
    "named sum": lines("{c} {l}", top="H = ", between=" +\n"),
    "introduced": lines("{c} * {l}", top="The qubit Hamiltonian is: ", between="\n+ "),
    "coefficient after": lines("{l} {c}"),
    "spaced letters": spelt(lambda label, c: f"{c} {' '.join(label)}"),
    "square brackets": lines("[{z.real}+0j] {l}"),
    "bare complex": lines("{z.real}+0j {l}"),
    "markdown": lines("| {l} | {c} |", top="| term | weight |\n|:---|---:|\n"),
    "colon": lines("{l}: {z}"),
    "equals": lines("{l} = np.float64({c})"),
    "quoted": lines("'{l}': {c},"),
    "next line": lines("{l}\n{z}"),
    "line before": lines("{c}\n{l}"),
    "csv": lines("{c},{l}"),
    "pandas": lines("{k},{l},{z}", top=",pauli,coefficient\n"),
    "tabs": lines("{l}\t{c}", top="Label\tWeight\n"),
    "dictionary": lambda terms: json.dumps(terms, indent=1) + "\n",
    "printed dictionary": lambda terms: f"H = { {label: np.complex128(c) for label, c in terms.items()} }\n",
    "pairs, coefficient first": entries(lambda label, c: [c, label]),
    "wrapped pairs": entries(
        lambda label, c: [label, str(complex(c))], lambda x: {"name": 'a "b"', "terms": x}
    ),
    "paulis": entries(
        lambda label, c: {"label": label, "coeff": {"real": c, "imag": 0.0}},
        lambda x: {"paulis": x},
        indent=2,
    ),
    "json lines": lines('{{"pauli": "{l}", "real": {c}, "imag": 0}}'),
    "two lists": lambda terms: json.dumps({"paulis": list(terms), "coeffs": list(terms.values())}) + "\n",
}
NUMBERED = {
    "qubit to letter": entries(lambda label, c: [dict(factors(label)), c], indent=2),
    "factor lists": entries(lambda label, c: [factors(label), c]),
    "factor records": entries(lambda label, c: [[{"qubit": q, "op": p} for q, p in factors(label)], c]),
    "sparse list": entries(lambda label, c: [label.replace("I", ""), [q for q, _ in factors(label)], c]),
    "records": entries(
        lambda label, c: {
            "coefficient": c,
            "pauli": label.replace("I", ""),
            "qubits": list(dict(factors(label))),
        }
    ),
    "factor keys": lambda terms: json.dumps({numbered(label) or "I": c for label, c in terms.items()}) + "\n",
    "openfermion terms": lambda terms: f"{ {tuple(factors(label)): c for label, c in terms.items()} }\n",
    "to_list": lambda terms: f"{[(label[::-1], complex(c)) for label, c in terms.items()]}\n",
    "cirq": spelt(
        lambda label, c: f"{c:+}*" + ("*".join(f"{p}(q({q}))" for q, p in factors(label)) or "I"), between=""
    ),
    "xacc": spelt(lambda label, c: f"({c},0) {numbered(label)}", between=" + "),
    "pmrqmc": spelt(lambda label, c: f"{c} " + " ".join(f"{q} {p}" for q, p in factors(label) or [(0, "I")])),
    "savetxt": saved(np.savetxt),
    "savetxt with commas": saved(functools.partial(np.savetxt, delimiter=",", header="H")),
    "market array": saved(scipy.io.mmwrite),
    "market coordinate": saved(
        lambda stream, matrix: scipy.io.mmwrite(stream, scipy.sparse.coo_array(matrix))
    ),
}
