"""`analysis-error` and `diagnose` as a user runs them, on each kind of model."""

import json

import numpy as np
import pytest
import xarray

import hrr_slepc as hrr
from dense import Dense
from hrr_slepc.cli.main import main
from hrr_slepc.diagnostics.views import horizontal_mean
from hrr_slepc.report import analysis_plates, diagnosis_plates
from support import command, data_file

LORENZ = '[model]\nname = "lorenz95"\n'
PRIMITIVE = '[model]\nname = "primitive"\ntruncation = 6\nlevels = 3\n'
OWN = "from dense import Dense\ncreate = lambda case, comm: Dense.random(30).problem(comm=comm)\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in this process and in a fresh folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def execute(words, *more, status=0):
        found, printed = main([*words.split(), *map(str, more), "--quiet"]), capsys.readouterr()
        assert found == status, printed.err
        return printed.out + printed.err

    return execute


def solve(folder, name, text, vectors=4):
    (folder / f"{name}.toml").write_text(text)
    svs = hrr.singular_vectors(hrr.load_case(folder / f"{name}.toml"), vectors, 1e-6, "total-energy")
    hrr.save_run(svs, folder / f"{name}.h5")
    return svs


def draws(module, path):
    return [plate.name for plate in module.plates(xarray.load_dataset(path)) if plate.render(dpi=20)]


@pytest.mark.parametrize(("model", "name"), [(LORENZ, "x"), (PRIMITIVE, "t")], ids=["lorenz", "primitive"])
def test_a_cycle_runs(run, tmp_path, model, name):
    (tmp_path / "first.toml").write_text(f"{model}[assimilation]\nwindow_hours = 0\n")
    (tmp_path / "next.toml").write_text(
        f'{model}[assimilation]\nwindow_hours = 0\nbackground_error = "a.nc"\n'
    )
    run("analysis-error first.toml -o a.nc --pairs 4 --samples 0")
    run("analysis-error next.toml -o b.nc --pairs 4 --samples 2 --precondition a.nc")
    first, second = xarray.load_dataset("a.nc"), xarray.load_dataset("b.nc")
    profile = horizontal_mean(first[f"prior_std_{name}"])
    for cycle in first, second:
        np.testing.assert_allclose(horizontal_mean(cycle[f"background_std_{name}"]), profile)
    wanted = first[f"background_std_{name}"]
    before, after = (float(abs(cycle[f"prior_std_{name}"] - wanted).mean()) for cycle in (first, second))
    # The primitive model truncates the rescaled B to its own wavenumbers, so it follows the file only in part.
    assert after < (1e-10 if model == LORENZ else 0.5) * before
    assert "analysis-eigenvalues" in draws(analysis_plates, "b.nc")


def test_a_model_with_only_a_problem(run, tmp_path):
    (tmp_path / "bare_model.py").write_text(OWN)
    svs, dense = solve(tmp_path, "own", '[model]\nname = "bare_model:create"\n'), Dense.random(30)
    run("analysis-error own.toml -o a.nc --pairs 15 --tolerance 1e-8")
    found = xarray.load_dataset("a.nc")["analysis_std_state"]
    np.testing.assert_allclose(found**2, np.diag(np.linalg.inv(dense.G)), rtol=1e-6)
    np.savetxt("error.txt", dense.M @ svs.initial.local[1])
    run("diagnose own.h5 --forecast-error error.txt -o d.nc")
    np.testing.assert_allclose(xarray.load_dataset("d.nc")["coefficient"], [0, 1, 0, 0], atol=1e-5)
    assert len(draws(analysis_plates, "a.nc") + draws(diagnosis_plates, "d.nc")) == 6
    assert "needs a model with" in run("diagnose own.h5 --analysis error.txt -o d.nc", status=2)


def test_lorenz_from_a_vector_file_and_its_refusals(run, tmp_path):
    svs = solve(tmp_path, "run", LORENZ)
    solve(tmp_path, "other", f"{LORENZ}size = 20\n")
    model = svs.problem.model
    np.save("truth.npy", model.forecast(model.initial_state() - 1e-4 * svs.initial.local[2], [48])[0])
    np.save("short.npy", np.ones(20))
    run("diagnose run.h5 --analysis truth.npy --compare run.h5 -o d.nc")
    dataset = xarray.load_dataset("d.nc")
    np.testing.assert_allclose(dataset["coefficient"], [0, 0, 1e-4, 0], atol=1e-7)
    np.testing.assert_allclose(dataset["projection_initial_on_other_initial"], np.eye(4), atol=1e-10)
    assert len(draws(diagnosis_plates, "d.nc")) == 5
    for words, message in {
        "diagnose run.h5 --analysis short.npy": "another grid",
        "diagnose run.h5 --analysis absent.npy": "absent.npy cannot be read",
        "diagnose run.h5 --twin 1 --compare other.h5": "one model on one grid",
        "diagnose run.h5 --twin 1 --ensemble-pairs 9": "0 to 4",
        "analysis-error run.toml --precondition d.nc": "not written by `analysis-error`",
    }.items():
        assert message in run(f"{words} -o refused.nc", status=2)


def test_a_real_forecast_improves_and_a_wrong_analysis_is_refused(run, tmp_path):
    files = [str(data_file(f"ncep_{name}_202201.nc")) for name in ("air", "uwnd", "vwnd", "hgt")]
    start = f"initial_state = {json.dumps(files)}\ntime = 2022-01-01T00:00:00\n"
    solve(tmp_path, "run", f"{PRIMITIVE}{start}[forecast]\nregion = {{ south = 30 }}\n")
    run("diagnose run.h5 -o d.nc --ensemble-pairs 1 --analysis", *files)
    dataset = xarray.load_dataset("d.nc")
    assert dataset["error_energy"][1] < dataset["error_energy"][0]
    assert float(dataset["energy_spectrum"][2].sum()) == pytest.approx(float(dataset["error_energy"][0]))
    assert len(draws(diagnosis_plates, "d.nc")) == 5
    assert "2022-01-03" in run(
        "diagnose run.h5 -o d.nc --analysis", data_file("gfs_2011011512.grib2"), status=2
    )


@pytest.mark.parametrize(("ranks", "model"), [(2, PRIMITIVE), (3, LORENZ)], ids=["primitive", "lorenz"])
def test_files_do_not_depend_on_the_ranks(run, tmp_path, ranks, model):
    solve(tmp_path, "run", f"{model}[assimilation]\nwindow_hours = 0\n[forecast]\nhours = 12\n", 2)
    for words in (
        "analysis-error run.toml --pairs 3 --samples 2 --tolerance 1e-8 --no-vectors -o",
        "diagnose run.h5 --twin 0.01 --compare run.h5 -o",
    ):
        run(words, "one.nc")
        command(ranks, *words.split(), "many.nc", cwd=tmp_path)
        one, many = xarray.load_dataset("one.nc"), xarray.load_dataset("many.nc")
        for name, field in one.items():
            np.testing.assert_allclose(many[name], field, atol=1e-4 * float(abs(field).max()), err_msg=name)
