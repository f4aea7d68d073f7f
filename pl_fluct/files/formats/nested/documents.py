"""JSON and printed Python: finding the operator among the other entries."""

from __future__ import annotations

import itertools
import re
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

from pl_fluct._checks import show
from pl_fluct.files import keys
from pl_fluct.files.formats.nested import ladders, literals, records
from pl_fluct.files.formats.nested.literals import Node
from pl_fluct.files.rules import prose, titles
from pl_fluct.files.rules.columns import PLACE_NAME
from pl_fluct.files.terms import ReadError, Terms
from pl_fluct.files.tokens import Tokens, check_count, filled_lines

_OPENING = re.compile(
    r"""sparsepauliop|\{|\[\s*+(?:[(\[{\#]|//|['"][^\]\n]*,)|\(\s*+(?:['"]|\(\s*+[()]|[^(),\n]++,\s*+['"])""",
    re.IGNORECASE,
)
"""How a container begins: `SparsePauliOp`, `{`, `[(`, `['XZ',`, `('XZ'` or `(0.5, 'XZ'`.
A word such as [X0 Z1] and a number such as (0.5+0j) do not match."""
_CHANGES_OPERATOR = re.compile(
    rf"{prose.CONSTANT}|nuc|(?<![a-z])(?:core|frozen|coef\w*|factor|norm\w*|sign|imag\w*)(?![a-z])",
    re.IGNORECASE,
)
"""The name of an entry that could add to the operator or scale it: `offset`, `e_nuc` or `norm`."""
_QUBIT_COUNT = re.compile(r"(?:n|num|number_of)?_?qubits?", re.IGNORECASE)
_TERM_COUNT = re.compile(r"(?:n|num|number_of)_?(?:terms|paulis)", re.IGNORECASE)
_MOST_OPERATORS = 10_000
"""The search for operators stops here."""


class _Found(NamedTuple):
    node: Node
    beside: tuple[tuple[Mapping[str, Node], Container[str]], ...] = ()
    """The entries of each container that holds it, with the names of those that lead to it."""
    among_terms: bool = False
    """Whether an entry beside it looks like a term, as the coordinate `"x": 0.5` does."""


def _begins(content: str) -> bool:
    """Whether words introduce a dictionary, as in `H = {`."""
    return content[prose.lead_length(content) :].lstrip().startswith("{")


def start_of(text: str) -> int | None:
    """Where the JSON or the printed container begins, if that is what follows the titles."""
    body = titles.after_titles(text)
    first = Tokens(text, body)
    if first.take(_OPENING):
        return titles.operator_start(text).position
    # Above terms of another kind, a line such as `parameters = {"n": 2}` is a title.
    goes_on = first.kind == "end" or (first.kind == "string" and first.advance() and first.value == ":")
    if goes_on and Tokens(text, titles.after_titles(text, _begins)).value == "{":
        return titles.operator_start(text, _begins).position
    return None


def _sparse_pauli_op(reader: literals.ValueReader) -> Terms:
    """Qiskit's printout, or a call of its `from_list` or `from_sparse_list`."""
    tokens, name = reader.tokens, reader.tokens.value.lower()
    if name not in ("sparsepauliop", "sparsepauliop.from_list", "sparsepauliop.from_sparse_list"):
        raise tokens.unexpected("SparsePauliOp or SparsePauliOp.from_list")
    tokens.advance()
    tokens.expect("(")
    if tokens.value != "[":
        raise tokens.unexpected("'['")
    first, second = reader.value(), None
    if tokens.accept(",") and tokens.value != ")":
        if tokens.accept("coeffs" if name == "sparsepauliop" else "num_qubits"):
            tokens.expect("=")
        second = reader.value()
    tokens.expect(")")
    if name == "sparsepauliop":
        values = second or Node([Node(1, first.line)] * len(first.value), first.line)
        if not isinstance(values.value, list):
            raise ReadError("the coefficients must be a list", values.line)
        terms = records.collect(records.parallel(first, values))
    else:
        terms = records.collect(records.records(first))
        if second and isinstance(second.value, int):
            terms.note_stated_size(second.value)
    terms.qiskit_order = "fixed"
    return terms


def _operators(place: _Found, path: str) -> Iterator[tuple[str, _Found]]:
    """Every operator within a value, by its path."""
    if ladders.recognises(place.node):
        yield path, place
    elif not records.is_operator(place.node):
        yield from _inner_operators(place, path)
    elif records.has_other_containers(place.node):
        # It cannot be read as it stands, so it is blamed unless there is an operator within it.
        inner = _inner_operators(place._replace(among_terms=True), path)
        yield next(inner, (path, place))
        yield from inner
    else:
        yield path, place


def _inner_operators(place: _Found, path: str) -> Iterator[tuple[str, _Found]]:
    entries = records.fields(place.node)
    if used := records.parallel_lists(place.node):
        yield path, place._replace(beside=(*place.beside, (entries, used)))
    for name, entry in entries.items():
        if name not in used and entry.parts:
            inner = place._replace(node=entry, beside=(*place.beside, (entries, [name])))
            yield from _operators(inner, f"{path}/{name}" if path else name)


def _likeliest(node: Node) -> Node:
    """Where nothing is an operator, the value that was most likely meant as one, and so gets the blame."""
    lists = [entry for _, entry in node.pairs if isinstance(entry.value, list)]
    return max(lists, key=lambda entry: len(entry.value), default=node)


def _has_number(node: Node) -> bool:
    """Whether it holds a number other than zero."""
    if (value := records.number(node)) is not None:
        return value != 0
    return any(map(_has_number, node.parts))


def _constants(name: str, node: Node) -> Iterator[tuple[str, Node]]:
    """The entries whose names say that they add to the operator or scale it."""
    if _CHANGES_OPERATOR.search(name) and _has_number(node):
        yield name, node
    for key, entry in node.pairs:
        yield from _constants(str(key.value), entry)


def _check_left_out(found: _Found, terms: Terms, count: int, picked: bool, several: bool) -> None:
    """Refuse an entry that may belong to the operator, unless the user picked one. Note the others."""
    numeric = []
    left_out = ((name, held[name]) for held, used in found.beside for name in held if name not in used)
    for name, entry in left_out:
        if _QUBIT_COUNT.fullmatch(name) and isinstance(entry.value, int):
            terms.note_stated_size(entry.value)
        elif terms.labels and PLACE_NAME.fullmatch(name) and entry.is_sequence:
            raise ReadError(
                f"the entry {show(name)} could say which qubits the labels act on; write each term like "
                "'X0 Z1', or remove that entry",
                entry.line,
            )
        elif _TERM_COUNT.fullmatch(name) and entry.value == count:
            continue
        elif _has_number(entry) and not (several and next(_operators(_Found(entry), name), None)):
            numeric.append(name)
            if not picked and (suspect := next(_constants(name, entry), None)):
                constant, node = suspect
                raise ReadError(
                    f"the entry {show(constant)} could be a constant or a factor of the operator; put it "
                    "in the terms, or read the terms alone by naming them with `key` (--key)",
                    node.line,
                )
    if numeric:
        terms.notes.append(f"the numbers under {show(numeric)} are not terms, and were left out")


def _is_qiskit_list(node: Node) -> bool:
    """Whether it is a list of pairs as `SparsePauliOp.to_list()` gives them, or as JSON saves those."""
    return isinstance(node.value, list) and all(
        pair.is_sequence and [type(part.value) for part in pair.value] in ([str, int], [str, complex])
        for pair in node.value
    )


def _lines_of_terms(reader: literals.ValueReader, first: Node) -> Terms:
    """Terms that stand one after another with no brackets round them all, as in JSON Lines."""
    tokens, lines = reader.tokens, [first]
    while (tokens.accept(",") and tokens.kind != "end") or tokens.value in ("(", "[", "{"):
        lines.append(reader.value())
    tokens.expect_end("the end of the operator")
    return records.collect(records.records(Node(lines, first.line)), enclosed=False)


def _collect(node: Node) -> tuple[Terms, int]:
    """The operator, and the number of its entries."""
    if ladders.recognises(node):
        return ladders.read(node), len(node.pairs)
    lists = () if records.is_operator(node) else records.parallel_lists(node).values()
    listed = records.parallel(*lists) if lists else records.records(node)
    return records.collect(listed), len(listed)


def read(text: str, start: int, key: str | None) -> Terms:
    """The operator that `key` names, or the only one."""
    literals.check_lengths(text)
    tokens = Tokens(text, start)
    reader = literals.ValueReader(tokens)
    if tokens.kind == "name":
        keys.refuse(key)
        terms = _sparse_pauli_op(reader)
        tokens.expect_end("the end of the operator")
        return terms
    top = reader.value()
    is_term = records.is_operator(Node([top], top.line)) or tokens.value in ("(", "[", "{")
    if is_term and not (records.is_operator(top) or ladders.recognises(top) or records.parallel_lists(top)):
        keys.refuse(key)
        for line, content in filled_lines(text[:start]):
            if re.search(r"[({]\s*['\"]", content) and re.search("[0-9]", content):  # Like ('XZ', 1).
                raise titles.refusal(content, line)
        check_count(text, re.compile(r"[)\]}],?[ \t]*+\n"))  # A bracket that ends a line.
        return _lines_of_terms(reader, top)
    tokens.expect_end("the end of the operator")
    operators = dict(itertools.islice(_operators(_Found(top), ""), _MOST_OPERATORS))
    if not operators:
        records.collect(records.records(_likeliest(top)))
        raise ReadError("the file holds no term", top.line)
    if key is None:  # A fermionic operator beside one on qubits is most likely what that was mapped from.
        on_qubits = {name: found for name, found in operators.items() if not ladders.recognises(found.node)}
        operators = on_qubits or operators
    if list(operators) == [""]:
        keys.refuse(key)
    name = keys.pick(list(operators), key, "operator")
    found = operators[name]
    if found.among_terms and key is None:
        raise ReadError(
            f"entries beside {show(name)} could be terms; to leave them out, name it with `key` (--key)",
            found.node.line,
        )
    terms, count = _collect(found.node)
    _check_left_out(found, terms, count, picked=key is not None, several=len(operators) > 1)
    if found.node is top and _is_qiskit_list(top):
        printed = all(isinstance(pair.value, tuple) for pair in top.value)
        terms.qiskit_order = "fixed" if printed else "assumed"
    return terms
