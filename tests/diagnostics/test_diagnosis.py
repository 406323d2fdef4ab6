"""Forecast-error diagnosis, against dense algebra and twin experiments."""

import numpy as np
import pytest
from scipy import linalg

import hrr_slepc as hrr
from dense import Dense
from support import call

DENSE = Dense.random(61, decay=0.9)


def matches_dense_algebra(metric):
    dense, error = DENSE, np.random.default_rng(3).standard_normal(61)
    svs = hrr.singular_vectors(dense.problem(), 6, 1e-9, metric)
    G = dense.E if metric == "total-energy" else dense.G
    values, V = (part[..., -6:] for part in linalg.eigh(dense.K, G))
    result, whole = hrr.diagnose(svs, error), svs.initial.layout.gather
    weigh = linalg.cholesky(dense.E) @ dense.P
    fitted, (residual,), *_ = np.linalg.lstsq(weigh @ dense.M @ V, weigh @ error, rcond=None)
    gradient = dense.M.T @ weigh.T @ weigh @ error
    np.testing.assert_allclose(whole(result.pseudo_inverse), V @ fitted, atol=1e-7)
    np.testing.assert_allclose(whole(result.sensitivity), V @ V.T @ gradient / values.mean(), atol=1e-7)
    full = np.linalg.solve(G, gradient) / values.mean()
    np.testing.assert_allclose(whole(result.full_sensitivity), full, atol=1e-7)
    assert result.explained == pytest.approx(1 - residual / np.sum((weigh @ error) ** 2))

    members = hrr.ensemble_perturbations(svs, 6).to_numpy()
    projector = V @ V.T @ G
    expected = projector @ np.linalg.inv(dense.G) @ projector.T
    np.testing.assert_array_equal(members[:, ::2], -members[:, 1::2])
    assert np.linalg.norm(members @ members.T / 12 - expected) < 1e-2 * np.linalg.norm(expected)


@pytest.mark.parametrize("metric", ["total-energy", "hessian"])
def test_one_rank(metric):
    matches_dense_algebra(metric)


@pytest.mark.parametrize(("ranks", "metric"), [(2, "hessian"), (3, "total-energy")])
def test_more_ranks(ranks, metric):
    call(ranks, matches_dense_algebra, metric)


def test_similarity_is_the_mean_squared_cosine_of_the_principal_angles():
    svs = hrr.singular_vectors(DENSE.problem(), 5, 1e-8)
    matrix = hrr.projection_matrix(svs.initial, svs.final, svs.problem.final_metric)
    first, second = (linalg.cholesky(DENSE.E) @ basis.to_numpy() for basis in (svs.initial, svs.final))
    assert matrix.sum() == pytest.approx(np.sum(np.cos(linalg.subspace_angles(first, second)) ** 2))
    np.testing.assert_allclose(matrix[0], (first[:, 0] @ second) ** 2 / np.sum(first[:, 0] ** 2), atol=1e-8)


def test_a_planted_error_is_recovered_to_second_order():
    problem = hrr.build_problem(hrr.Case("lorenz95"))
    svs, model, misfits = hrr.singular_vectors(problem, 5, 1e-9, "total-energy"), problem.model, []
    for amplitude in 1e-2, 1e-3:
        planted = amplitude * np.array([1, -2, 0.5, 1, -1]) @ svs.initial.local
        (truth,) = model.forecast(model.initial_state() - planted, [48])
        verification = hrr.Verification(problem, truth)
        result = hrr.diagnose(svs, verification.error)
        misfits.append(np.linalg.norm(result.pseudo_inverse - planted) / np.linalg.norm(planted))
    assert misfits[1] < 1e-3
    assert misfits[0] / misfits[1] == pytest.approx(10, rel=0.05)
    scores = verification.rerun(result.corrections)
    assert scores["pseudo_inverse"].error_energy < 1e-5 * scores["control"].error_energy
    expected = np.corrcoef(verification.control, truth)[0, 1]
    assert 1 - scores["control"].anomaly_correlation == pytest.approx(1 - expected)


@pytest.mark.parametrize(
    ("error", "words"), [(np.ones(5), "has 5 entries"), (np.zeros(61), "no error"), ([np.nan] * 61, "finite")]
)
def test_bad_errors_are_refused(error, words):
    with pytest.raises(hrr.InputError, match=words):
        hrr.diagnose(hrr.singular_vectors(DENSE.problem(), 2), error)
