import json
import pathlib

import numpy as np
import pytest

import bifijax as bj
from bifijax.cli import main
from bifijax.files.recipes import from_recipe, recipe

SAVED = str(pathlib.Path(__file__).parents[1] / "fixtures" / "surrogate_v1.npz")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_writes_its_results_and_resumes(capsys):
    command = "run sod --cells 16 --nodes 12 --candidates 40 --test-samples 4 --samples 16 --rank 5"
    command += " --store runs --out out"
    summaries = []
    for _ in range(2):
        main(command.split())
        summaries.append(json.loads(pathlib.Path("out/summary.json").read_text()))
    errors = summaries[0]["errors"]
    assert errors == summaries[1]["errors"]
    assert errors["surrogate"]["density"] < errors["low"]["density"] / 3
    assert len(list(pathlib.Path("out").glob("*.png"))) == 3
    assert np.genfromtxt("out/statistics.csv", delimiter=",", names=True)["density_std"].shape == (
        16,
    )
    assert "temperature" in capsys.readouterr().out


@pytest.mark.long
def test_run_resolves_its_grid(capsys):
    command = "run mixed-regime --cells 20 --quick --low shakhov --method corrected --resolve 1e-2"
    main(command.split())
    summary = json.loads(pathlib.Path("results/mixed-regime/summary.json").read_text())
    assert f"Chosen: {summary['solver']}" in capsys.readouterr().out
    assert "half_width=8.4" not in summary["solver"]
    assert max(summary["errors"]["surrogate"].values()) < 5e-3
    assert bj.load("results/mixed-regime/surrogate.npz")(np.zeros(15)).density.shape == (20,)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*too coarse")  # 8 nodes
def test_couette_with_a_tolerance():
    command = "run couette --cells 4 --nodes 8 --candidates 30 --test-samples 2 --samples 8"
    main([*command.split(), "--tolerance", "0.05"])
    summary = json.loads(pathlib.Path("results/couette/summary.json").read_text())
    assert summary["rank"] < 10
    assert max(summary["errors"]["surrogate"].values()) < 0.05


def test_the_gauge_reports_its_heat_flux_and_its_surrogate_loads(capsys):
    command = "run gauge --cells 2 --nodes 12 --candidates 60 --test-samples 3 --samples 64"
    main(command.split())
    out = pathlib.Path("results/gauge")
    summary = json.loads((out / "summary.json").read_text())
    flux, errors = summary["heat_flux"], summary["errors"]
    assert errors["surrogate"]["heat_flux"] < min(
        1e-3 * flux["mean"], errors["low"]["heat_flux"] / 5
    )
    assert max(flux["sobol_total"], key=flux["sobol_total"].get) == "density"
    assert f"{flux['mean']:.1f} W/m^2" in capsys.readouterr().out
    assert len(list(out.glob("*.png"))) == 4
    loaded = bj.load(out / "surrogate.npz")
    assert loaded(loaded.points[0])["heat_flux"] == pytest.approx(
        loaded.high_snapshots["heat_flux"][0]
    )


@pytest.mark.long
def test_the_cavity_reports_its_drag_and_its_surrogate_loads(capsys):
    main(["run", "cavity", "--quick", "--store", "runs"])
    out = pathlib.Path("results/cavity")
    summary = json.loads((out / "summary.json").read_text())
    errors, drag = summary["errors"], summary["drag"]
    for name in "drag", "temperature":
        assert errors["surrogate"][name] < errors["low"][name] / 5
    # The two collision models differ little at Kn = 0.2.
    assert errors["low"]["drag"] < 0.02 * drag["mean"] and errors["low"]["velocity"] < 0.5
    assert f"{drag['mean']:.3g} N/m" in capsys.readouterr().out
    assert len(list(out.glob("*.png"))) == 5 and any(pathlib.Path("runs").glob("runs-*.npz"))
    assert np.loadtxt(out / "statistics.csv", delimiter=",", skiprows=1).shape == (36, 10)
    assert bj.load(out / "surrogate.npz").low.solver == bj.Shakhov(bj.HalfRangeGrid(12))


@pytest.mark.long
def test_the_squeeze_film_reports_its_damping_and_its_surrogate_loads(capsys):
    main(["run", "squeeze-film", "--quick"])
    out, printed = pathlib.Path("results/squeeze-film"), capsys.readouterr()
    summary = json.loads((out / "summary.json").read_text())
    errors, damping = summary["errors"], summary["damping"]
    assert errors["surrogate"]["damping"] < errors["low"]["damping"] / 5
    assert max(damping["sobol_total"], key=damping["sobol_total"].get) == "gap"
    # Reynolds's equation without slip gives mu (width / gap)^3, and slip takes most of it away.
    assert 0.1 < damping["mean"] / (1.8e-5 * (20 / 1.5) ** 3) < 0.5
    assert f"{damping['mean']:.3g} N s/m^2" in printed.out and "arning" not in printed.err
    assert len(list(out.glob("*.png"))) == 3
    assert bj.load(out / "surrogate.npz").low.problem_fn.fineness == 0.5


@pytest.mark.long
def test_the_pirani_gauge_reports_its_heat_and_its_curve(capsys):
    main(["run", "pirani", "--quick"])
    out, printed = pathlib.Path("results/pirani"), capsys.readouterr()
    heat = json.loads((out / "summary.json").read_text())["heat"]
    assert max(heat["sobol_total"], key=heat["sobol_total"].get) == "accommodation"
    assert f"{heat['mean']:.4g} W/m" in printed.out and "arning" not in printed.err
    pressure, low, median, high = np.loadtxt(out / "heat_loss.csv", delimiter=",", skiprows=1).T
    assert np.all((low < median) & (median < high)) and len(list(out.glob("*.png"))) == 3
    slopes = np.diff(np.log(median)) / np.diff(np.log(pressure))  # from free flight to conduction
    np.testing.assert_allclose(slopes[[0, -1]], [1, 0], atol=0.03)
    assert bj.load(out / "surrogate.npz").low.problem_fn.elements == 5


def test_the_squeeze_film_has_the_dimensions_in_z():
    case = bj.cases.squeeze_film()
    mesh = case.problem([1.4, 21.0, 0.9]).mesh
    assert mesh.shape == case.mesh.shape and mesh.weights.sum() == pytest.approx(1600 - 21)
    assert np.isclose(mesh.y.edges, 1.4).any()


@pytest.mark.parametrize("case", [bj.cases.cavity, bj.cases.squeeze_film, bj.cases.pirani])
def test_a_saved_case_keeps_its_default_grid(case):
    low = case().low
    assert from_recipe(json.loads(json.dumps(recipe(low)))).solver == low.solver


def test_select_and_reconstruct_on_files_alone():
    rng = np.random.default_rng(0)
    weights, cheap, expensive = rng.normal(size=(30, 4)), rng.random((4, 9)), rng.random((4, 5))
    np.savetxt("low.txt", weights[:25] @ cheap)
    np.save("new.npy", weights[25:] @ cheap)
    main(["select", "low.txt", "--rank", "4", "--out", "rows.csv"])
    rows = np.loadtxt("rows.csv", delimiter=",", skiprows=1)[:, 0].astype(int)
    np.savetxt("high.csv", weights[rows] @ expensive, delimiter=";")
    for flags in [], ["--rows", "rows.csv"]:
        main(["reconstruct", "low.txt", "high.csv", "new.npy", "--out", "out.npy", *flags])
        np.testing.assert_allclose(np.load("out.npy"), weights[25:] @ expensive, atol=1e-10)


@pytest.mark.filterwarnings("default::UserWarning")
def test_evaluate_matches_columns_by_name_and_warns_outside_the_range(capsys):
    zs, names = np.linspace(-1, 1.05, 30).reshape(2, 15), bj.cases.sod().inputs.names
    np.savetxt("z.csv", zs[:, ::-1], delimiter=",", header=",".join(names[::-1]), comments="")
    main(["evaluate", SAVED, "z.csv", "--out", "out.csv"])
    assert "In row 1, z_b8 is 1.05" in capsys.readouterr().err
    found = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(found[0, :8], bj.load(SAVED)(zs[0]).density)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run sod --rank 50 --candidates 10", "only 10 candidates"),
        ("run double-peak --knudsen -1", "Knudsen"),
        ("run mixed-regime --knudsen 1", "own Knudsen"),
        ("run gauge --low euler", "fluid solver"),
        ("run gauge --knudsen 1", "own density"),
        ("run cavity --low euler", "steady cavity"),
        ("run squeeze-film --cells 4", "no --cells"),
        ("run lid", "lid"),
        ("select missing.csv --rank 2", "does not exist"),
        ("select t.csv --rank 1 --out t.csv", "overwrite"),
        ("evaluate t.csv t.csv", "not an .npz"),
    ],
)
def test_errors_are_one_line(command, cause, capsys):
    pathlib.Path("t.csv").write_text("1.0,2.0\n")
    with pytest.raises(SystemExit) as caught:
        main(command.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert caught.value.code
    assert cause in line
