import importlib
import os
from pathlib import Path

import pytest


@pytest.fixture
def optional():
    """Import an optional backend: skip the test without it, or fail where CI asks for every backend."""
    return importlib.import_module if os.environ.get("PL_FLUCT_REQUIRE_BACKENDS") else pytest.importorskip


@pytest.fixture
def no_diagonalisation(monkeypatch):
    """Fail if a Hamiltonian is diagonalised or made dense."""
    from pl_fluct.hamiltonians.hamiltonian import Hamiltonian

    def refuse(self):
        pytest.fail("a dense matrix was needed")

    monkeypatch.setattr(Hamiltonian, "spectrum", property(refuse))
    monkeypatch.setattr(Hamiltonian, "matrix", refuse)


@pytest.fixture
def data():
    """The folder of files saved in each format version."""
    return Path(__file__).parent / "data"
