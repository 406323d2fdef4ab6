"""The Lorenz-95 study, on a short period."""

from importlib import import_module

import numpy as np
import pytest

from support import ROOT


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "leutbecher_seminar_lorenz95")
    return import_module("study")


def test_analysis_errors_are_the_published_ones(study):
    world = study.cycling.make_world(0, 200)
    assert world.available[:, :20].mean() == pytest.approx(0.3, abs=0.01)
    for system, published in ("KF", 0.11), ("OI", 0.33):
        errors = study.SYSTEMS[system](world).states - world.verifying(0)
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(published, rel=0.1)


def test_predictions_are_the_papers_equations(study, monkeypatch):
    # Distant sites remove a millionth of the variance, which only very accurate vectors resolve.
    monkeypatch.setattr(study.targeting, "TOLERANCE", 1e-7)
    cycling, world = study.cycling, study.cycling.make_world(1, 1)
    analyses = cycling.cycle(world)
    found = study.targeting.one_day(world, analyses, 0, 2, 1, True)

    state, forecast = analyses.states[0], cycling.RING.forecast
    steps = 1e-5 * np.eye(40)
    M = np.array([forecast(state + step, 16) - forecast(state - step, 16) for step in steps]).T[20:28] / 2e-5
    weights = world.available[world.daily[0]] / np.repeat([0.54**2, 0.18**2], 20)
    precision = np.linalg.inv(analyses.covariances[0]) + np.diag(weights)
    routine = np.linalg.inv(precision)
    values, vectors = np.linalg.eigh(M @ routine @ M.T)
    added = [np.linalg.inv(precision + np.diag(row) / 0.18**2) for row in np.eye(40)[:20]]
    information = (routine @ M.T @ vectors[:, -1])[:20] ** 2 / values[-1] / 0.18**2
    np.testing.assert_allclose(
        found["full_rank"], [np.trace(M @ (routine - A) @ M.T) for A in added], rtol=1e-3
    )
    np.testing.assert_allclose(found["rank_one"], values[-1] * information / (1 + information), rtol=1e-3)


def test_bins_follow_the_prediction(study):
    predicted, outcome = study.scores.binned(np.array([4.0, 0, 1, 3, 2]), np.array([8.0, 9, 1, 2, 5]), 2)
    assert predicted.tolist() == [1.5, 3.5]
    assert outcome.tolist() == [3, 5]
