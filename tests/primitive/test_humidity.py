"""Humidity in the background errors, the observations and the measures of the moist model."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from primitive.atmosphere import MIXED, adjoint_error, atmosphere, dense, relative_error, stirred

import hrr_slepc as hrr
from hrr_models.primitive.ensemble.hybrid import Hybrid
from hrr_models.primitive.moisture import saturation_humidity
from hrr_slepc.protocol.network import Measurement, Network, Sounding
from support import call, data_file

CIRCLE = hrr.Circle(lat=40, lon=-175, radius_km=1500)
MEASURES = [
    {"measure": "vapour-transport", "region": CIRCLE},
    {"measure": "vapour-transport", "region": CIRCLE, "top_hpa": 700, "area_mean": True},
    {"measure": "precipitation", "region": CIRCLE},
    {"humidity_weight": 0.3},
]
SITES = Network(
    (
        Sounding(35, 170, instrument="dropsonde"),
        Sounding(30, -178, "humidity"),
        Sounding(38, 160, instrument="all-sky", cloud_top_hpa=600),
        Sounding(-88, 10, "dry", top_hpa=700),
    )
)


@pytest.fixture(scope="module")
def model():
    return stirred(moisture=True)


def humidity_levels(model, sounding):
    reports = model.reports(Network((sounding,)))
    return reports.pressure_hpa[reports.field == 3].tolist()


def test_adjoints(model):
    assert adjoint_error(model.background_root()) < 1e-12
    assert adjoint_error(model.observe(MIXED.joined(SITES)).H) < 1e-11


def test_background_errors_are_a_share_of_the_local_saturation(model):
    root, state = model.background_root(), model.fields(model.initial_state())
    draws = [model.fields(root.apply(root.columns.noise(seed)))["q"] for seed in range(150)]
    saturation = saturation_humidity(state["t"] + 300, 100 * state["level"])
    deviation = (sum(draw**2 for draw in draws) / len(draws)) ** 0.5
    column = saturation.sel(level=slice(300, None)).sum("level")
    area = np.cos(np.radians(state["latitude"]))
    expected = 0.12 * saturation.sel(level=700).weighted(area).mean() * column / column.weighted(area).mean()
    zonal = (deviation.sel(level=700) / expected).mean("longitude")
    assert zonal.sel(latitude=slice(-40, 40)).values == pytest.approx(1, rel=0.2)


def test_an_analysis_cannot_verify_rain():
    rainy = atmosphere(moisture=True, forecast={"measure": "precipitation", "region": CIRCLE})
    with pytest.raises(hrr.InputError, match=r"later\.grib2: an analysis holds no rain"):
        rainy.read_state(["later.grib2"], 48)


def test_what_each_instrument_reports_of_humidity(model):
    sonde, sounder = Sounding(0, 0, bottom_hpa=925), Sounding(0, 0, instrument="satellite", cloud_top_hpa=700)
    assert humidity_levels(model, sonde) == [925, 850, 700, 500, 400, 300]
    assert humidity_levels(model, sounder) == [600, 400]
    assert humidity_levels(model, replace(sounder, instrument="all-sky")) == [800, 600, 400]
    assert humidity_levels(model, Sounding(0, 0, "humidity", 500, instrument="aircraft")) == [500]
    for without in (
        sonde,
        sounder,
        replace(sonde, measurements=(Measurement("wind", 500), Measurement("humidity", 500))),
    ):
        whole, dry = (model.reports(Network((replace(without, variables=each),))) for each in ("all", "dry"))
        assert np.array_equal(dry.weights, whole.weights[whole.field < 3]) and 3 in whole.field
    assert 3 in model.reports(model.routine_network().select([-1])).field
    with pytest.raises(hrr.InputError, match=r"needs \[model\] moisture = true"):
        atmosphere().observe(Network((Sounding(0, 0, "humidity"),)))


def test_a_sonde_observes_per_cent_of_saturation():
    model = atmosphere(moisture=True, initial_state="steady-state")
    lat, x = model.grid.latitudes[10], model.layout.noise(1)
    seen = model.observe(Network((Sounding(lat, 0, "humidity", 700, 700),)))
    at = {"level": 700, "latitude": lat, "longitude": 0}
    saturation = saturation_humidity(300 + float(model.fields(model.initial_state())["t"].sel(at)), 7e4)
    assert seen.H.apply(x) == pytest.approx([100 * float(model.fields(x)["q"].sel(at)) / saturation])
    assert pytest.approx([20**2]) == seen.R


@pytest.mark.parametrize("members", [0, 3])
def test_the_sampler_agrees_with_the_operators(members):
    model = stirred(moisture=True)
    vectors = np.array([model.background_root().apply(model.layout.noise(seed)) for seed in range(3)])
    if members:
        settings = hrr.AssimilationSettings(ensemble="members", localisation_km=4000)
        case = replace(model.case, assimilation=settings)
        model._hybrid = Hybrid(vectors.astype(np.float32), model.transform, model.coordinates, case)
    H, sampler = model.observe(SITES).H, model.sampler(vectors)
    rows, sample = dense(H @ model.background_root()), sampler.sample(SITES)
    expected, size = rows @ rows.T, np.outer(*[np.linalg.norm(rows, axis=1)] * 2)
    assert relative_error(sample.observed, H.apply_block(vectors).T) < 1e-10
    assert abs((sample.background(sample) - expected) / size).max() < 1e-6
    first = sample.sounding == 0
    assert sample.background(sampler.sample(SITES.select([0]))) == pytest.approx(expected[:, first], abs=1e-5)
    blocks = [sample.background_blocks()]
    if members:
        own = sampler._blocks_by_columns(model.reports(SITES), np.arange(len(SITES)))
        blocks.append([a / 2 + b for a, b in zip(sample._static.background_blocks(), own, strict=True)])
    for found in blocks:
        for index, block in enumerate(found):
            part = np.ix_(*[sample.sounding == index] * 2)
            assert abs((block - expected[part]) / size[part]).max() < 1e-6


@pytest.mark.parametrize("forecast", MEASURES[:3])
def test_a_measure_is_the_derivative_of_its_quantity_along_the_forecast(forecast):
    model = stirred(moisture=True, forecast=forecast, trajectory_precision="double")
    start, x = model.initial_state(), model.background_root().apply(model.layout.noise(1))
    area = model.verification._area[:, None]

    def measured(state):
        value = model.verification.quantity(model.forecast(state, [12])[0])[0]
        return np.sum(area * value, axis=0) if forecast.get("area_mean") else (np.sqrt(area) * value).ravel()

    base, linear = measured(start), (model.projection() @ model.propagator()).apply(x)
    misfits = [np.linalg.norm(measured(start + step * x) - base - step * linear) for step in (1e-2, 1e-3)]
    assert np.log10(misfits[0] / misfits[1]) == pytest.approx(2, abs=0.05)
    assert adjoint_error(model.projection()) < 1e-12


def test_vapour_transport_is_the_integral_over_pressure():
    model = atmosphere(moisture=True, forecast=MEASURES[0])
    state = model.fields(model.initial_state())
    expected = (state["q"] * state["u"]).sum("level") * 2e4 / 9.80616
    inside = CIRCLE.contains(state["latitude"].values[:, None], state["longitude"].values)
    found = model.verification.quantity(model.initial_state())[0][:, 0]
    assert np.sort(found) == pytest.approx(np.sort(expected.values[inside]))


def test_humidity_counts_in_the_energy_by_its_weight():
    model = atmosphere(moisture=True, forecast={"humidity_weight": 0.3, "region": hrr.Region()})
    x = model.layout.noise(1)
    parts, q = model.energy(x), model.fields(x)["q"]
    latent = 2.5e6**2 / (1004.5 * 300) * float((q**2).weighted(parts["area"]).mean()) / 2
    dry = sum(float(parts[name].sum()) for name in ("kinetic", "potential", "surface"))
    assert np.sum(model.projection().apply(x) ** 2) == pytest.approx(dry + 0.3 * latent)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("ncep_2020110112_soundings.prepbufr", 20),
        ("wmo_radiosondes.bufr", None),
        ("dart_2013030306.obs_seq", None),
    ],
)
def test_real_soundings_give_humidity_only_to_a_moist_model(name, error):
    found = {}
    for moisture in False, True:
        case = hrr.Case("primitive", {"truncation": 10, "levels": 5, "moisture": moisture})
        network = hrr.read_network(data_file(f"observations/{name}"), case=case)
        found[moisture] = [m for s in network.soundings for m in s.measurements if m.variable == "humidity"]
    assert not found[False] and min(each.hpa for each in found[True]) >= 300
    errors = [each.error for each in found[True]]
    assert max(set(errors), key=errors.count) == error


def operators_on_all_ranks():
    for forecast in [*MEASURES[:2], {"measure": "kinetic-energy", "top_hpa": 700}]:
        found = []
        for comm in MPI.COMM_SELF, MPI.COMM_WORLD:
            model = stirred(comm, moisture=True, forecast=forecast)
            root = model.background_root()
            both = model.observe(SITES).H @ root, model.projection() @ root
            found.append(np.concatenate([one.rows.gather(one.apply(root.columns.noise(1))) for one in both]))
        assert found[1] == pytest.approx(found[0], rel=1e-9, abs=1e-12)
        assert adjoint_error(model.projection()) < 1e-12


def test_ranks_agree():
    call(3, operators_on_all_ranks)
