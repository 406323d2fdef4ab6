"""The best estimate, its bounds and the whole variance, against the Kalman filter in dense algebra."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import hrr_slepc as hrr
from dense import Dense
from hrr_models.primitive.observing import sampler
from hrr_slepc.cli.scoring import ranking_text
from hrr_slepc.estimation import dense, knowledge, ranking, views
from hrr_slepc.io import kept
from hrr_slepc.linalg import tiles
from hrr_slepc.planning import single
from support import ROOT, call

FORMS = "matrix", "root", "inverse", "function", "hessian"


def posed(truth, form):
    if form == "hessian":
        return truth.problem(background=None, observations=None, hessian=truth.G)
    backgrounds = {
        "matrix": truth.B,
        "root": hrr.Background(sqrt=truth.L),
        "inverse": hrr.Background(inverse=np.linalg.inv(truth.B)),
        "function": lambda x: truth.B @ x,
    }
    return truth.problem(background=backgrounds[form])


def exact(truth, svs, change, whole=False):
    """The share of the variance in the vectors' span, or of the whole, that adding `change` to G removes."""
    A, V = np.linalg.inv(truth.G), svs.initial.to_numpy()
    weight = truth.K if whole else (truth.G @ V * svs.sigma**2) @ (truth.G @ V).T
    return 1 - np.sum(weight * np.linalg.inv(truth.G + change)) / np.sum(weight * A)


def with_first(svs, count, dtype=np.float64):
    """As if the solves had left only their first directions."""
    parts = svs.directions.basis, svs.directions.images
    basis, images = (part[:count].astype(dtype) for part in parts)
    return replace(svs, directions=replace(svs.directions, basis=basis, images=images))


@pytest.mark.parametrize("seed", range(60))
def test_the_bounds_hold(seed):
    rng, form = np.random.default_rng(seed), FORMS[seed % 5]
    size, extra = rng.integers(20, 120), rng.integers(1, 40)
    truth, routine = Dense.random(size, seed, extra), rng.integers(2, size // 2 + 1)
    truth.H, truth.R = truth.H[:routine], truth.R[:routine] * 10 ** rng.uniform(-3, 1)
    lags = abs(np.subtract.outer(np.arange(extra), np.arange(extra)))
    R = rng.choice([0, 0.8]) ** lags * 10 ** rng.uniform(-3, 2)
    svs = hrr.singular_vectors(posed(truth, form), int(rng.integers(1, 6)), 1e-8)
    svs = with_first(svs, rng.integers(size + 10), np.float32 if seed % 3 == 0 else np.float64)
    added, part = hrr.Observations(truth.Hs, R), slice(rng.integers(1, routine + 1))
    gain, loss = truth.Hs.T @ np.linalg.solve(R, truth.Hs), truth.H[part].T / truth.R[part] @ truth.H[part]
    denied = hrr.Observations(truth.H[part], truth.R[part])
    for observations, deny, change in (
        (added, None, gain),
        (None, denied, -loss),
        (added, denied, gain - loss),
    ):
        best = hrr.estimate(svs, observations, "best", deny=deny)
        assert best.low <= exact(truth, svs, change) + 1e-9 <= best.high + 2e-9
        assert best.low <= best.fraction <= best.high <= hrr.estimate(svs, observations, deny=deny).fraction
        if form != "hessian":
            assert best.low >= hrr.estimate(svs, observations, "lower", deny=deny).fraction - 1e-3 or deny


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("routine", [8, 200])
def test_it_is_close_with_few_routine_observations_or_many(form, routine):
    truth = Dense.random(400, extra=40, decay=0.99)
    truth.H, truth.R = truth.H[:routine], truth.R[:routine]
    svs = hrr.singular_vectors(posed(truth, form), 10, 1e-4)
    best = hrr.estimate(svs, truth.extra, "best")
    assert best.fraction == pytest.approx(exact(truth, svs, truth.Hs.T / truth.Rs @ truth.Hs), abs=0.02)
    if form != "hessian":
        old = hrr.estimate(svs, truth.extra).fraction - hrr.estimate(svs, truth.extra, "lower").fraction
        assert best.high - best.low <= old / 2


@pytest.mark.parametrize("kind", ["inverted", "preconditioned", "plain", "mixed units"])
def test_a_hessian_with_no_background_has_a_close_estimate_and_bounds(kind, tmp_path):
    truth = Dense.random(300, extra=75, decay=0.99)
    if kind == "plain":
        # Mild enough for the solver to find its floor without writing it out.
        truth.L, truth.H, truth.R = np.eye(300), truth.H[:20], truth.R[:20]
    units = np.geomspace(1, 1e6 if kind == "mixed units" else 1, 300)
    given = {"propagator": truth.M * units, "hessian": truth.G * np.outer(units, units)}
    near = {"preconditioner": 7 * np.linalg.inv(truth.G + np.eye(300))} if kind == "preconditioned" else {}
    problem = truth.problem(background=None, observations=None, **given, **near)
    hrr.save_run(hrr.singular_vectors(problem, 10, 1e-6), tmp_path / "run.h5")
    added = hrr.Observations(truth.Hs * units, truth.Rs)
    svs = hrr.load_run(tmp_path / "run.h5", problem)
    best, value = hrr.estimate(svs, added, "best"), hrr.estimate(svs, added, "exact").fraction
    assert 0 < best.low <= value <= best.high
    assert best.fraction == pytest.approx(value, abs=0.02)
    deny = hrr.Observations(truth.H[:5] * units, truth.R[:5])
    best, value = (hrr.estimate(svs, None, method, deny=deny) for method in ("best", "exact"))
    assert best.low <= value.fraction <= best.high
    if not near:
        assert best.fraction == pytest.approx(value.fraction, rel=0.01)
    else:
        other = hrr.load_run(tmp_path / "run.h5", truth.problem(background=None, observations=None, **given))
        with pytest.raises(hrr.InputError, match="needs the preconditioner"):
            hrr.estimate(other, added, "best")


def test_it_never_applies_the_routine_observations():
    truth, calls = Dense.random(150), []
    routine = hrr.Observations((lambda x: calls.append(1) or truth.H @ x, lambda y: truth.H.T @ y), truth.R)
    svs = hrr.singular_vectors(truth.problem(observations=routine), 4, 1e-4)
    calls.clear()
    assert hrr.estimate(svs, truth.extra, "best").fraction > 0 < hrr.select(svs, truth.extra, 3).fraction
    assert not calls


def on_any_ranks(folder):
    truth, path = Dense.random(150, extra=60), Path(folder) / "run.h5"
    gain, deny = truth.Hs.T / truth.Rs @ truth.Hs, hrr.Observations(truth.H[:9], truth.R[:9])
    solved = hrr.singular_vectors(truth.problem(), 4, 1e-6)
    for dtype, accuracy in (np.float64, 1e-6), (np.float32, 1e-3):
        svs = hrr.survey(with_first(solved, 50, dtype))
        assert svs.bracket.is_merged == (dtype is np.float32)
        hrr.save_run(svs.leading(3), path)
        kept.MOST_LOADED = 0 if dtype is np.float32 else np.inf
        alone = hrr.load_run(path, truth.problem(comm=MPI.COMM_SELF))
        for withheld in None, deny:
            views.DIRECT_LIMIT_IF_SMALL = 100
            expected = hrr.estimate(alone, truth.extra, "best", deny=withheld)
            views.DIRECT_LIMIT_IF_SMALL = 0
            iterated = hrr.estimate(svs.leading(3), truth.extra, "best", deny=withheld)
            for name in "fraction", "low", "high", "fraction_of_total":
                assert getattr(iterated, name) == pytest.approx(getattr(expected, name), abs=10 * accuracy)
        best = hrr.estimate(alone, truth.extra, "best")
        assert best.low < exact(truth, alone, gain) < best.high
        shared, serial = (hrr.select(one, truth.extra, 3) for one in (hrr.load_run(path, svs.problem), alone))
        assert shared.chosen.tolist() == serial.chosen.tolist()


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_saved_run_and_the_iteration_give_the_same(ranks, tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "MOST_LOADED", kept.MOST_LOADED)
    call(ranks, on_any_ranks, str(tmp_path))


@pytest.mark.parametrize(
    ("size", "form"), [(40, "matrix"), (300, "root"), (300, "inverse"), (300, "hessian")]
)
def test_the_whole_variance_and_the_share_of_it(size, form):
    truth = Dense.random(size, extra=size // 4, decay=0.99)
    svs = hrr.survey(hrr.singular_vectors(posed(truth, form), 10, 1e-6))
    variance, is_exact = np.trace(np.linalg.solve(truth.G, truth.K)), size == 40
    assert svs.sigma @ svs.sigma < 0.95 * variance
    assert svs.whole.error < 0.1 * variance
    assert svs.whole.variance == pytest.approx(variance, abs=1e-5 * variance + 3 * svs.whole.error)
    share = exact(truth, svs, truth.Hs.T / truth.Rs @ truth.Hs, whole=True)
    for leading in svs, svs.leading(2):
        found = hrr.estimate(leading, truth.extra, "best").fraction_of_total
        assert found == pytest.approx(share, abs=1e-4 if is_exact else 0.03)


def test_probes_in_batches_give_the_same_whole_variance(monkeypatch):
    svs = hrr.singular_vectors(Dense.random(300, decay=0.99).problem(), 10, 1e-6)
    together = hrr.survey(svs).whole
    monkeypatch.setattr(tiles, "BATCH_BYTES", 3 * 8 * 300)
    batched = hrr.survey(svs).whole
    assert batched.variance == pytest.approx(together.variance, rel=0.01)
    assert np.linalg.norm(batched.probes - together.probes) < 0.2 * np.linalg.norm(together.probes)


def test_perfect_sensors_that_coincide():
    truth = Dense.random(30)
    svs, one = hrr.singular_vectors(truth.problem(), 4, 1e-9), truth.Hs[:1]
    twice = hrr.Observations(np.vstack([one, one]), 1e-17)
    for method, covariance in ("best", np.linalg.inv(truth.G)), ("lower", truth.B):
        expected = np.sum((one @ svs.initial.to_numpy() * svs.sigma) ** 2) / (one @ covariance @ one.T).item()
        assert hrr.estimate(svs, twice, method).reduction == pytest.approx(expected, rel=1e-3)
    for method in "hrr", "exact":
        with pytest.raises(hrr.InputError, match="R is too small"):
            hrr.estimate(svs, twice, method)


@pytest.mark.parametrize("metric", knowledge.STAND_INS)
def test_a_stand_in_has_its_exact_value_and_no_bounds(metric):
    svs = hrr.singular_vectors(hrr.build_problem(hrr.Case("lorenz95")), 3, 1e-8, metric, hessian_pairs=5)
    result = hrr.rank_networks(svs, [hrr.Network.at([0, 0], [40, 90])], exact=True)
    assert result.scores[0].fraction_best == pytest.approx(result.scores[0].fraction_exact, rel=1e-6)
    assert not {"lower bound", "at least", "at most"} & set(result.columns)
    assert "none is a bound" in result.warnings[0]


def test_a_file_of_format_1_gives_what_it_gave_and_says_how_to_get_more():
    path, network = ROOT / "tests/cluster/format_1.h5", hrr.Network.at([0], [90])
    result = hrr.rank_networks(path, [network])
    assert list(result.columns) == ["lower bound", "HRR estimate"]
    assert result.variance_total is result.scores[0].fraction_best is None
    assert "solve its case again" in result.warnings[0]
    with pytest.raises(hrr.InputError, match="solve its case again"):
        hrr.estimate(hrr.load_run(path), network, "best")


@pytest.fixture(scope="module")
def atmosphere(atmosphere_run):
    return hrr.load_run(atmosphere_run)


@pytest.mark.parametrize(("limit", "is_screened"), [("LARGE_MODEL", False), ("MOST_ITERATED", True)])
def test_late_soundings_by_their_stand_in(atmosphere, monkeypatch, limit, is_screened):
    sites = hrr.target_network(atmosphere, 4, 900).soundings
    network = hrr.Network(tuple(replace(item, hours=2.0 * index) for index, item in enumerate(sites)))
    network = replace(network, error_correlation_km=500.0)
    (expected,) = hrr.evaluate(atmosphere, [network], exact=True)
    monkeypatch.setattr(ranking, limit, 0)
    score = hrr.evaluate(atmosphere, [hrr.Network(), *[network] * (11 if is_screened else 1)])[-1]
    assert score.is_screened == is_screened
    assert score.fraction == pytest.approx(expected.fraction, rel=1e-9)
    assert score.fraction_lower <= expected.fraction_lower * (1 + 1e-6)
    assert score.low <= expected.low <= expected.fraction_exact <= expected.high <= score.high + 1e-9
    assert score.fraction_best == pytest.approx(expected.fraction_exact, abs=0.01)


def test_directions_that_stay_in_the_file_give_the_same(atmosphere, atmosphere_run, monkeypatch, tmp_path):
    networks = [hrr.Network.at([40, 50], [lon, lon + 20]) for lon in (100, 140, 180, 100)]
    scores, fields = hrr.evaluate(atmosphere, networks), hrr.reduction_map(atmosphere)
    basis = atmosphere.bracket.basis
    monkeypatch.setattr(kept, "MOST_LOADED", 0)
    monkeypatch.setattr(sampler, "_WHOLE_GRID_BYTES", 0)
    monkeypatch.setattr(sampler, "_COLUMNS_BYTES", 16 * 18 * len(basis) * basis.itemsize)
    monkeypatch.setattr(single, "_SEEN_BYTES", 300 * 27 * len(basis) * basis.itemsize)
    path = Path(shutil.copy(atmosphere_run, tmp_path))
    svs = hrr.load_run(path)
    path.unlink()
    found = [score.fraction_best for score in hrr.evaluate(svs, networks)]
    assert found == pytest.approx([score.fraction_best for score in scores], rel=1e-9)
    np.testing.assert_allclose(hrr.reduction_map(svs)["fraction_best"], fields["fraction_best"], 1e-9, 1e-15)
    assert svs.bracket.basis._whole is None


def test_a_search_among_combinations_plans_nearly_as_well(atmosphere, monkeypatch):
    returns = []
    for limit in np.inf, 0:
        monkeypatch.setattr(sys.modules["hrr_slepc.planning.plan"], "LARGE_SEARCH", limit)
        returns.append(hrr.plan(atmosphere, 4).returns[-1])
    assert returns[1] == pytest.approx(returns[0], rel=0.02)


def test_each_instrument_is_worth_what_withholding_it_loses(atmosphere):
    box, names = [hrr.Region(west=120, east=170, south=25, north=60)], ["surface", "radiosonde"]
    result = hrr.rank_networks(atmosphere, deny=box, deny_instruments=names, by_instrument=True)
    assert [score.network.name for score in result.ranked] == ["radiosonde", "surface"]
    surface, part = result.ranked[1], hrr.routine_part(atmosphere.problem, box, ["surface"])
    assert surface.observations == len(surface.network) == len(part)
    assert surface.low <= hrr.estimate(atmosphere, None, "exact", deny=part).fraction <= surface.high < 0
    assert "before and without radiosonde" in ranking_text(result)


def test_denial_ranks_by_what_is_added(atmosphere):
    near, far = hrr.target_network(atmosphere, 3, 900), hrr.Network.at([-45] * 3, [10, 30, 50], "far")
    box = hrr.Region(west=near.lon[0] - 15, east=near.lon[0] + 15, south=30, north=60)
    result = hrr.rank_networks(atmosphere, [far, near], deny=[box], exact=True)
    assert result.scores[1].fraction_best > result.scores[0].fraction_best
    for score in result.scores:
        assert score.low <= score.fraction_exact <= score.high
        assert score.fraction_best == pytest.approx(score.fraction_exact, rel=0.1)


def test_withholding_correlated_soundings_equals_a_hessian_without_them():
    extra = replace(hrr.Network.at([45, 46, 47], [150, 156, 162], top_hpa=700), error_correlation_km=900.0)
    case = hrr.Case(
        "primitive",
        {"truncation": 10, "levels": 5, "spin_up_days": 0},
        hrr.ForecastSettings(hours=6, region=hrr.Region(west=150, east=-150, south=30, north=65)),
        hrr.AssimilationSettings(window_hours=0),
        network=hrr.Network.at([40], [100]),
        extra_network=extra,
    )
    svs = hrr.singular_vectors(hrr.build_problem(case), 2, 1e-5)
    for east, count in (158, 2), (180, 3):
        withheld = hrr.routine_part(svs.problem, [hrr.Region(west=140, east=east)])
        assert len(withheld) == count
        rest = hrr.build_problem(replace(case, extra_network=extra.select(range(count, 3))))
        H = (rest.observations.H @ rest.cost.to_state).T.apply_block(np.eye(len(rest.observations.sounding)))
        seen = svs.duals @ H.T
        covariance = H @ H.T + dense.as_dense(rest.observations.R)
        remaining = np.diag(svs.duals @ svs.duals.T - seen @ np.linalg.solve(covariance, seen.T))
        (score,) = hrr.evaluate(svs, [hrr.Network()], exact=True, deny=withheld)
        expected = 1 - remaining @ svs.sigma**2 / np.sum(svs.sigma**2)
        assert score.fraction_exact == pytest.approx(expected, rel=1e-5)
        assert score.fraction_best == pytest.approx(expected, rel=1e-3)


def test_the_typical_error_is_the_root_of_the_variance_at_each_site(ring_run):
    svs = hrr.load_run(ring_run)
    (error,) = hrr.rank_networks(svs, [hrr.Network()]).typical_errors
    sites = svs.problem.projection.apply(np.ones(40)).sum()
    assert error.value == pytest.approx(np.sqrt(svs.whole.variance / sites))
    assert error.after(0.75) == pytest.approx(error.value / 2)
