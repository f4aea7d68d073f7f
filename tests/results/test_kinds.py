"""Every kind of result is an immutable `Result`."""

import dataclasses
import pickle

import numpy as np
import pennylane as qml
import pytest
import reference as ref

import pl_fluct as plf

KINDS = {
    "Result": (2, {}),
    "TensorResult": (2, {"device": "fluct.tensor"}),
    "MixedResult": (1, {}),
    "SampledResult": (2, {"shots": 200}),
}


def run(kind):
    registers, options = KINDS[kind]
    return plf.prepare(ref.chain_problem(2), 0.05, registers=registers, seed=0, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_an_immutable_result(kind):
    result = run(kind)
    assert type(result) is getattr(plf, kind) and isinstance(result, plf.Result)
    assert repr(result).splitlines()[0] == ("SampledResult" if kind == "SampledResult" else "Result")
    for name in ("plan", "device", "state", "acceptance_rate", "notes"):
        with pytest.raises(AttributeError):
            setattr(result, name, None)


@pytest.mark.parametrize("kind", ["Result", "TensorResult", "MixedResult"])
def test_a_result_without_shots_can_be_pickled(kind):
    result = run(kind)
    clone = pickle.loads(pickle.dumps(result))
    assert repr(clone) == repr(result) and clone.expval(qml.Z(0)) == result.expval(qml.Z(0))


def test_a_result_can_be_built_from_a_state():
    found = run("Result")
    built = plf.Result(found.plan, "mine", found.state, found.acceptance_rate)
    assert built.trace_distance == found.trace_distance and built.entropy() == found.entropy()
    assert np.allclose(dataclasses.replace(built, state=np.eye(4) / 2).density_matrix, np.eye(4) / 4)


def test_shots_give_no_state():
    result = run("SampledResult")
    assert not hasattr(result, "state")
    with pytest.raises(ValueError, match="`reduced_state` needs the state vector"):
        result.reduced_state([0])
