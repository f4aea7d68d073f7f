"""Print the API reference, from the signatures and docstrings of the public names."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
from collections.abc import Iterator
from typing import Any

import pl_fluct as plf

CONSTRUCTED = {"ThermalProblem", "ThermoFieldPrep", "WorkEvolution", "QSPBlock", "FourierLCU"}
CONSTRUCTED |= {"ThermalStatePrep", "LinearRamp"}
INTERNAL = {"parts", "digest", "require_qubits", "snapshot", "resource_params", "perturbation"}


def signature(function: Any) -> str:
    """Names and defaults, without annotations."""
    parameters = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(plain))


def markdown(item: Any) -> str:
    """A docstring with its sections as lists and its example as a block."""
    text, _, example = (inspect.getdoc(item) or "").partition(">>>")
    text = re.sub(r"^ {4}(\*{0,2}\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    text = re.sub(r"^(Args|Attributes|Returns):\n", r"\1:\n\n", text, flags=re.MULTILINE)
    text = re.sub(r"^ {4}(?=\S)", "", text, flags=re.MULTILINE).replace("\n        ", "\n  ")
    return text.strip() + (f"\n\n```pycon\n>>>{example}\n```" if example else "")


def members(kind: type) -> Iterator[str]:
    """One line for each field, property and method that the class itself defines."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    if names := [
        f"`{field.name}`"
        for field in fields
        if field.name[0] != "_" and field.name not in ("centred", "offset")
    ]:
        yield f"- Fields: {', '.join(names)}."
    for name, member in vars(kind).items():
        is_property = isinstance(member, property | functools.cached_property)
        public = name[0] != "_" and name not in INTERNAL and not name.startswith("centred")
        if public and (is_property or inspect.isroutine(member)):
            call = "" if is_property else signature(getattr(kind, name))
            yield f"- `.{name}{call}`: {' '.join(inspect.getdoc(getattr(kind, name)).split())}"


def entry(name: str, item: Any) -> str:
    """One public name."""
    call = (
        signature(item.__init__ if name in CONSTRUCTED else item)
        if name in CONSTRUCTED or inspect.isfunction(item)
        else None
    )
    parts = [f"## {name}", call and f"`{name}{call}`", markdown(item)]
    return "\n\n".join(filter(None, [*parts, inspect.isclass(item) and "\n".join(members(item))]))


def reference() -> str:
    """The whole page."""
    items = {name: getattr(plf, name) for names in plf._NAMES.values() for name in names}
    for module in plf._MODULES:
        items |= {
            f"{module}.{name}": getattr(getattr(plf, module), name) for name in getattr(plf, module).__all__
        }
    head = (
        "# API reference\n\nEvery name is an attribute of `pl_fluct`, imported as `plf`. The examples also "
        "assume "
        "`qml`, `np` and `scipy`.\n`make api` writes this page from the docstrings."
    )
    return "\n\n".join([head, *(entry(name, item) for name, item in items.items())]) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
