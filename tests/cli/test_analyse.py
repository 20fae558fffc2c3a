import json
import pathlib
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bifijax.cli import findings, main
from bifijax.files.distributions import read_inputs
from bifijax.files.tables.runs import PairedTables
from bifijax.files.tables.table import Choices, read_table

DISTRIBUTIONS = """
[inputs]
hot = {distribution = "normal", mean = 350, std = 3}
gap = 1e-3
time = {distribution = "uniform", low = 1, high = 3}
"""
RNG = np.random.default_rng(0)
ZS = pd.DataFrame({"time": RNG.uniform(1, 3, 40), "hot (K)": RNG.normal(350, 3, 40)})
OUTPUTS = pd.DataFrame({"=flux": (ZS["hot (K)"] - 350) * ZS.time, "T": 2 * ZS["hot (K)"] + 0.5})
COMMAND = ["analyse", "z.csv", "y.csv", "d.toml", "--out", "out"]


@pytest.fixture(autouse=True)
def with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pathlib.Path("d.toml").write_text(DISTRIBUTIONS)
    ZS.to_csv("z.csv", index_label="id")
    OUTPUTS.to_csv("y.csv", index_label="id")


def test_statistics_indices_and_pictures_from_three_files(capsys):
    main([*COMMAND, "--second-order", "--threshold", "t=712.5"])
    assert "Sobol indices of =flux" in capsys.readouterr().out
    moments = pd.read_csv("out/statistics.csv", index_col=0)
    np.testing.assert_allclose(moments.loc["'=flux"][:2], [0, 39**0.5], atol=1e-6)
    np.testing.assert_allclose(
        moments.loc["T"][2:], stats.norm.ppf([0.05, 0.5, 0.95], 700.5, 6), 1e-4
    )
    indices = pd.read_csv("out/sobol_indices.csv", index_col=[0, 1, 2])["index"]["'=flux"]
    np.testing.assert_allclose(indices, np.array([12, 0, 13, 1, 1]) / 13, atol=0.005)
    (tail,) = json.loads(pathlib.Path("out/summary.json").read_text())["chances"]
    assert tail["probability"] == pytest.approx(stats.norm.sf(2), rel=0.03)
    assert len(list(pathlib.Path("out").glob("*.png"))) == 3
    ZS.to_csv("new.csv")
    main(["evaluate", "out/polynomial.npz", "new.csv", "--out", "answers.npy"])
    np.testing.assert_allclose(np.load("answers.npy"), OUTPUTS, atol=1e-8)


def test_correlated_inputs_share_an_index_and_numbered_columns_are_a_profile(monkeypatch):
    monkeypatch.setattr(findings, "save_figures", lambda out, drawn: None)
    normal = {"distribution": "norm"}
    inputs = {"inputs": dict.fromkeys("abc", normal), "correlation": {"a": {"b": 0.5}}}
    pathlib.Path("d.toml").write_text(json.dumps(inputs))
    zs = pd.DataFrame(RNG.normal(size=(40, 3)), columns=list("abc"))
    zs.assign(**{f"T{i + 1}": (i + 1) * zs.sum(axis=1) for i in range(20)}).to_csv("z.csv")
    main(["analyse", "z.csv", "z.csv", "d.toml", "--out", "out", "--degree", "1"])
    found = json.loads(pathlib.Path("out/summary.json").read_text())["outputs"]
    assert list(found) == ["T"]
    np.testing.assert_allclose(found["T"]["std"], 2 * np.arange(1, 21))
    assert found["T"]["sobol_total"] == pytest.approx({"a + b": 0.75, "c": 0.25}, abs=0.005)
    main(["evaluate", "out/polynomial.npz", "z.csv", "--out", "new.csv"])
    pd.testing.assert_frame_equal(pd.read_csv("new.csv"), pd.read_csv("z.csv").iloc[:, 4:])


def runs(z_drops=(), output_drops=()):
    tables = (
        read_table(path, Choices(drop_rows=drops))
        for path, drops in (("z.csv", z_drops), ("y.csv", output_drops))
    )
    return PairedTables(read_inputs("d.toml"), *tables)


def assert_paired(found, count):
    assert (len(found.zs), found.doubts) == (count, [])
    np.testing.assert_allclose(found.fields["T"], 2 * found.zs[:, 0] + 0.5)


@pytest.mark.parametrize("rows", [np.arange(40)[::-1], np.r_[:7, 8:40], np.r_[:38], np.r_[:40, 3]])
@pytest.mark.parametrize("has_index_too", [False, True])
def test_rows_are_paired_by_their_labels(rows, has_index_too):
    for path, table in ("z.csv", ZS), ("y.csv", OUTPUTS.iloc[rows]):
        table.reset_index(names="id").to_csv(path, index=has_index_too)
    assert_paired(runs(), len(rows))


def test_without_labels_a_dropped_run_leaves_both_tables():
    ZS.to_csv("z.csv", index=False)
    OUTPUTS.mask(OUTPUTS["T"][5] == OUTPUTS).to_csv("y.csv", index=False)
    with pytest.raises(ValueError, match=r"--drop-row y\.csv:7"):
        runs()
    assert_paired(runs((), (7,)), 39)
    assert_paired(runs((7,), (7,)), 39)
    with pytest.raises(ValueError, match="different runs"):
        runs((8,), (7,))


def test_rows_that_may_be_paired_wrongly_are_refused_or_doubted():
    OUTPUTS.drop(5).reset_index(drop=True).to_csv("y.csv")
    with pytest.raises(ValueError, match="40 rows"):
        runs()
    OUTPUTS.set_index(OUTPUTS.index + 100).to_csv("y.csv", index_label="id")
    assert "no label in common" in runs().doubts[0]
    ZS.set_index(ZS.index // 2 + 100).to_csv("z.csv", index_label="id")
    with pytest.raises(ValueError, match="more than one row labelled 100"):
        runs()
    ZS.to_csv("z.csv", index=False)
    OUTPUTS[::-1].to_csv("y.csv", index_label="id")
    assert "Only one table has labels" in runs().doubts[0]
    OUTPUTS.assign(time=ZS.time)[::-1].to_csv("y.csv", index=False)
    with pytest.raises(ValueError, match="Both tables have time"):
        runs()


def test_a_total_is_an_output_like_any_other():
    OUTPUTS.assign(total=OUTPUTS.sum(axis=1)).to_csv("y.csv", index=False)
    assert runs().columns == ["=flux", "T", "total"]


def test_a_column_without_a_distribution_is_doubted():
    ZS.assign(speed=RNG.random(40)).to_csv("z.csv", index=False)
    assert "speed has no distribution" in runs().doubts[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_each_named_distribution_in_any_encoding(encoding):
    lines = [
        '"Tür" = {distribution = "Lognormal", median = 4e21, sigma = 0.2}',
        'b = {distribution = "triangular", low = 1, mode = 2, high = 6}',
        'c = {distribution = "loguniform", low = 1, high = 100}',
        'd = {distribution = "uniform", loc = 2, scale = 1}',
        'e = {distribution = "poisson", mu = 3}',
    ]
    pathlib.Path("d.toml").write_bytes("\r\n".join(lines).encode(encoding))
    inputs = read_inputs("d.toml")
    assert inputs.names[0] == "Tür"
    means = [4e21 * np.exp(0.02), 3, 99 / np.log(100), 2.5, 3]
    np.testing.assert_allclose([d.mean() for d in inputs.distributions], means)


@pytest.mark.parametrize(
    ("old", "new", "flags", "cause"),
    [
        ('"normal"', '"normall"', [], "Is it normal?"),
        ("std = 3", "sigma = 3", [], "takes mean, std"),
        ("std = 3", "std = -3", [], "'hot' needs valid"),
        ("mean = 350", "mean = 77", [], "Check the units"),
        ("1e-3", "0,001", [], "neither TOML nor JSON"),
        ("1e-3", '"1 mm"', [], "must be a number"),
        ("time =", "duration =", [], "no column for duration"),
        ("[inputs]", "[correlation]\nhot.time = 1\n[inputs]", [], "not positive definite"),
        ("", "", ["--threshold", "3"], "one scalar output"),
        ("", "", ["--threshold", "T=1,5"], "needs a number"),
        ("", "", ["--degree", "9"], "too few"),
    ],
)
@pytest.mark.filterwarnings("default::UserWarning")
def test_errors_name_their_cause(old, new, flags, cause, capsys):
    pathlib.Path("d.toml").write_text(DISTRIBUTIONS.replace(old, new))
    with pytest.raises(SystemExit):
        main(COMMAND + flags)
    assert cause in capsys.readouterr().err.splitlines()[-1]


def paired(runs, distributions=DISTRIBUTIONS, **options):
    """The runs in one table, as the command reads them."""
    pathlib.Path("z.csv").write_text(runs if isinstance(runs, str) else runs.to_csv(index=False))
    pathlib.Path("d.toml").write_text(distributions)
    return PairedTables(read_inputs("d.toml"), read_table("z.csv"), read_table("z.csv"), **options)


def test_failed_runs_are_all_named_or_left_out(monkeypatch, capsys):
    monkeypatch.setattr(findings, "write", lambda out, found: print(found.polynomial.mean["T"]))
    outputs = OUTPUTS.astype(object)
    outputs.loc[3, "T"], outputs.loc[9, "=flux"], outputs.loc[20] = np.nan, "crashed", -1
    outputs.loc[30] = -1
    outputs.to_csv("y.csv", index_label="id")
    with pytest.raises(SystemExit):
        main(COMMAND)
    assert re.search("2 rows have such a cell: 5, 11.*--drop-failed", capsys.readouterr().err)
    with warnings.catch_warnings(action="always"):
        main([*COMMAND, "--failed-value", "-1"])
    said = capsys.readouterr()
    assert "4 of 40 runs failed" in said.err
    assert float(said.out.split()[0]) == pytest.approx(700.5)


def test_a_switch_a_note_of_two_lines_and_a_one_sided_normal_are_read():
    runs = pd.concat([ZS, OUTPUTS], axis=1).assign(on=np.arange(40) % 3 == 0, c=1.0 + ZS.time)
    runs["note"] = ["<b>fine</b>", 'restarted,\n\n# on the "new" cluster', *["fine"] * 38]
    lines = [
        'on = {distribution = "bernoulli", p = 0.5}',
        'c = {distribution = "truncnorm", a = -2, b = inf, loc = 3}',
    ]
    found = paired(runs, DISTRIBUTIONS + "\n".join(lines))
    np.testing.assert_allclose(found.zs[:, 3:], runs[["on", "c"]].astype(float))
    np.testing.assert_allclose(found.fields["T"], OUTPUTS["T"])


@pytest.mark.parametrize(
    ("delimiter", "cell"),
    [(",", '"1,234.5"'), (";", "1.234,5"), (";", "1 234.5"), ("\t", "1'234.5"), (",", "1,234.5")],
)
@pytest.mark.parametrize("rows", [[7], range(12)])
def test_a_thousands_separator_is_named_and_is_no_failed_run(delimiter, cell, rows):
    lines = [
        ["time", "hot", "y"],
        *([f"{i}e-1", "35e1", cell if i in rows else "7"] for i in range(12)),
    ]
    with pytest.raises(ValueError, match="thousands separator"):
        paired("\n".join(map(delimiter.join, lines)), may_fail=True)
