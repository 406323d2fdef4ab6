"""`check` names what is wrong with a model, and the API names what is wrong with its input."""

import json

import numpy as np
import pytest

import hrr_slepc as hrr
from dense import Dense
from support import ROOT, call, command

D = Dense.random(30)
G = D.G


def with_gradient(gradient):
    return hrr.Problem(D.M, hessian=hrr.GradientHessian(gradient, np.ones(30)))


FAULTS = {
    "adjoint of the propagator": lambda: D.problem(propagator=(lambda x: D.M @ x, lambda y: D.M @ y)),
    "adjoint of the observation operator": lambda: D.problem(
        observations=hrr.Observations((lambda x: D.H @ x, lambda y: 1.001 * D.H.T @ y), D.R)
    ),
    "Hessian is not symmetric": lambda: with_gradient(lambda x: G @ x + np.roll(x, 1)),
    "indefinite": lambda: with_gradient(lambda x: G @ x - 1.5 * np.linalg.eigvalsh(G)[0] * x),
    "not quadratic": lambda: with_gradient(lambda x: G @ x + 0.1 * x**3),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_check_names_the_fault(fault):
    failures = [item.detail for item in hrr.check(FAULTS[fault]()) if not item.passed]
    assert failures and fault in failures[0]


def test_check_passes_sound_models():
    for problem in D.problem(), with_gradient(lambda x: G @ x - 3):
        assert all(item.passed for item in hrr.check(problem))


def wrong_adjoint(case, comm):
    return hrr.Problem((np.cumsum, np.cumsum), 1.0, local_size=5, comm=comm)


def test_the_command_fails_a_wrong_adjoint(tmp_path):
    (tmp_path / "case.toml").write_text('[model]\nname = "test_check:wrong_adjoint"\n')
    path = {"PYTHONPATH": f"{ROOT}/tests:{ROOT}/tests/backend"}
    job = command(2, "check", tmp_path / "case.toml", "--json", status=1, env=path)
    assert not json.loads(job.stdout)["passed"]
    assert job.stderr.count("the adjoint of the propagator is not its transpose") == 1


def bad_input():
    holed = D.M.copy()
    holed[29, 4] = np.nan
    cases = {
        r"NaN or infinity at index \[29, 4\]": lambda: D.problem(propagator=holed),
        r"background covariance has shape \(29, 29\)": lambda: D.problem(background=np.eye(29)),
        "negative variance -1 at index 14": lambda: D.problem(
            observations=hrr.Observations(D.H, np.r_[D.R[1:], -1])
        ),
        r"R has shape \(3,\)": lambda: D.problem(observations=hrr.Observations(D.H, np.ones(3))),
        "not symmetric": lambda: D.problem(background=D.B + np.eye(30, k=1)),
        "not positive definite": lambda: D.problem(background=2 - np.eye(30)),
        "complex": lambda: D.problem(propagator=1j * D.M),
        "give the pair": lambda: D.problem(propagator=np.sin),
        "not both": lambda: D.problem(hessian=G),
        "comm must be": lambda: D.problem(comm=2),
        "n must be": lambda: hrr.singular_vectors(D.problem(), 0),
        "tol must be": lambda: hrr.singular_vectors(D.problem(), 2, np.nan),
        "energy": lambda: hrr.singular_vectors(D.problem(), 2, metric="energy"),
        "needs background=": lambda: hrr.singular_vectors(hrr.Problem(D.M), 2),
        "absent.toml": lambda: hrr.load_case("absent.toml"),
    }
    for cause, attempt in cases.items():
        with pytest.raises(hrr.InputError, match=cause):
            attempt()


def test_bad_input_is_named_on_every_rank():
    call(2, bad_input)
