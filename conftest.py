"""Names that docstring examples use, and one thread for each test process."""

import gc
import os

os.environ.setdefault("MPLBACKEND", "Agg")
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402


def pytest_collection_finish():
    """Long circuits make millions of small objects, and the collector would keep rereading the libraries'."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    import numpy as np
    import pennylane as qml
    import scipy.linalg

    import pl_fluct as plf

    doctest_namespace.update(np=np, qml=qml, plf=plf, scipy=scipy)
