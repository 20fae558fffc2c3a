"""Tables as other programs write them give the same result as their bare numbers."""

import io
import pathlib

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import bifijax as bj
from bifijax.cli import main

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

SNAPSHOTS = np.array(
    [
        [1.31, 0.42, 0.77],
        [2.93, 1.18, 0.25],
        [0.64, 2.07, 1.52],
        [1.75, 0.96, 1.13],
        [0.88, 0.53, 0.39],
        [1.12, 1.41, 0.58],
    ]
)
FRAME = pd.DataFrame(SNAPSHOTS, columns=["left", "middle", "right"])
POINTS = np.array([[0.12, -0.53], [-0.41, 0.27], [0.66, 0.08], [-0.19, -0.35]])  # heat, slip
VARIABLES = 'TITLE = "runs"\nVARIABLES = "left", "middle"\n"right (K)"\n'
COMSOL = "% Model:   gap.mph\n% Version:   COMSOL 6.2\n% Dimension:   1\n% Nodes:   6\n"


def lines(template, rows=SNAPSHOTS, start=1):
    """One line a row. In the template, {n} counts the rows and {0}, {1}, ... are the values."""
    return "".join(template.format(*row, n=n) + "\n" for n, row in enumerate(rows, start))


SUMS = lines("{0:.2f},{1:.2f},{2:.2f}", [SNAPSHOTS.sum(axis=0)])
BARE = lines("{0},{1},{2}")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command on `table.txt`, and return its numbers and what it said."""
    monkeypatch.chdir(tmp_path)

    def run(text, words):
        pathlib.Path("table.txt").write_text(text)
        try:
            main(words.split())
        except SystemExit:
            return None, capsys.readouterr().err
        out, said = capsys.readouterr()
        return np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1, ndmin=2), said

    return run


@pytest.fixture
def select(command):
    """Assert that a table gives the picks of SNAPSHOTS, and return what the command said."""
    picks = bj.select(SNAPSHOTS, 2)

    def run(text, flags=""):
        found, said = command(text, f"select table.txt --rank 2 {flags}")
        assert found is not None, said
        np.testing.assert_allclose(found.T, [picks.indices, picks.distances], rtol=1e-9)
        return said

    return run


TABLES = {
    "R": '"left" "middle" "right"\n' + lines('"{n}" {0} {1} {2}'),
    "R without names": lines('"{n}" {0} {1} {2}'),
    "R without quotes": "V1 V2 V3\n" + lines("{n}7 {0} {1} {2}"),
    "R csv2": '"";"V1";"V2";"V3"\n' + lines('"{n}";{0};{1};{2}').replace(".", ","),
    "R saved twice": '"","X","a","b","c"\n' + lines('"{n}",{n},{0},{1},{2}'),
    "R matrix": "     [,1] [,2] [,3]\n" + lines("[{n},] {0} {1} {2}"),
    "pandas": FRAME.to_csv(),
    "pandas saved twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas printed": FRAME.to_string(),
    "pandas printed with a named index": FRAME.rename_axis("run").to_string(),
    "pandas with two indices": FRAME.set_index([FRAME.index // 2, FRAME.index % 2]).to_csv(),
    "pandas with coordinates": FRAME.set_axis([0.0, 0.5, 1.0], axis=1).to_csv(),
    "pandas with dates": FRAME.set_index(pd.date_range("2026-01-01", periods=6)).to_csv(
        header=False
    ),
    "names of runs": lines("run{n},{0},{1},{2}"),
    "coordinates after a label": "time,0.0,0.5,1.0\n" + lines("{n}.5,{0},{1},{2}"),
    "eval_id": "eval_id,left,middle,right\n" + lines("{n},{0},{1},{2}"),
    "a counter at the end": "left,middle,right,Run No.\n" + lines("{0},{1},{2},{n}"),
    "time with its unit": "Time (s),left,middle,right\n" + lines("{n}e-3,{0},{1},{2}"),
    "Dakota": "%eval_id interface   left  middle  right \n"
    + lines("{n:<8} NO_ID {0:14} {1:14} {2:14} "),
    "Tecplot block": VARIABLES
    + 'ZONE T="runs", I=6, DATAPACKING=BLOCK\n'
    + lines("{0} {1} {2} {3} {4} {5}", SNAPSHOTS.T),
    "Tecplot wrapped": VARIABLES
    + "ZONE I=3, J=2\n F=BLOCK\n DT=(SINGLE SINGLE SINGLE)\n"
    + lines("{0} {1}", SNAPSHOTS.T.reshape(-1, 2)),
    "Tecplot elements": VARIABLES
    + "ZONE N=6, E=2, F=FEPOINT, ET=TRIANGLE\n"
    + lines("{0} {1} {2}")
    + "1 2 3\n4 5 6\n",
    "OpenFOAM": "# Probe 0 (0.1 0 0)\n#  Probe  0  1  2\n#   Time\n"
    + lines("{n:11}.5 {0:13} {1:13} {2:13}"),
    "OpenFOAM vectors": "# Probe 0 (0.1 0 0)\n# Time   0\n" + lines("{n}.5   ({0} {1} {2})"),
    "Fluent": '"report"\n("Time Step" "left" "middle" "right" "flow-time")\n'
    + lines("{n} {0} {1} {2} 0.{n}"),
    "COMSOL": COMSOL + "% x      T (K)     u (m/s)     p (Pa)\n" + lines("0.{n}   {0}   {1}   {2}"),
    "a row of totals": "sample,left,middle,right\n" + lines("{n},{0},{1},{2}") + f"Total,{SUMS}",
    "rows of statistics": pd.concat([FRAME, FRAME.describe()]).to_csv(),
    "a column of totals": FRAME.assign(Total=FRAME.sum(axis=1)).to_csv(index=False),
    "units": "id,temperature,speed,pressure\n-,K,m/s,Pa\n" + lines("{n},{0},{1},{2}"),
    "other units": "id;flux;density;viscosity\n;W/m^2;kg m-3;Pa s\n" + lines("{n};{0};{1};{2}"),
    "pandas numbered and printed": pd.DataFrame(SNAPSHOTS).to_string(),
    "pandas numbered and saved twice": pd.DataFrame(SNAPSHOTS).reset_index().to_csv(),
    "pandas printed with a float index": FRAME.set_axis(np.arange(6) / 10).to_string(),
    "pandas with two headers": ",rho,rho,T\n,0.0,1.0,0.0\n" + lines("{n},{0},{1},{2}"),
    "a pivot": "Kn,0.0,0.5,1.0\n" + lines("0.{n},{0},{1},{2}"),
    "R with coordinates": '"0.3","0.2","1"\n' + BARE,
    "names that are no labels": "NO,step,sum(phi)\n" + BARE,
    "prose": "# Time averaged DSMC density\n# Number density profiles\n" + lines("{0} {1} {2}"),
    "cases with names": lines("max_kn{n},{0},{1},{2}"),
    "a mean and a run time": FRAME.assign(Mean=FRAME.mean(axis=1), runtime_s=FRAME.left).to_csv(),
    "joined files": FRAME[:3].to_csv() + FRAME[3:].to_csv(),
}


@pytest.mark.parametrize("name", TABLES)
def test_labels_are_left_out_and_named(select, name):
    said = select(TABLES[name])
    assert "6 rows of 3 values" in said
    assert "Warning" not in said


def test_bare_numbers_need_no_word(select):
    assert select(BARE) == ""
    assert "'eval_id', 'left'" in (said := select(TABLES["eval_id"]))
    assert "Left out: column 'eval_id' (a counter)" in said


@pytest.mark.parametrize(
    ("text", "doubt", "flag"),
    [
        (FRAME.set_axis([0.0, 0.5, 1.0], axis=1).to_csv(index=False), "coordinates", "--header 1"),
        ("0,0.01,0.3\n" + BARE, "coordinates", "--header table.txt:1"),
        (pd.DataFrame(SNAPSHOTS).to_csv(index=False), "counts the columns", "--header 1"),
        (FRAME.to_csv(header=False), "a counter", "--drop 1"),
        (FRAME.set_axis([4, 9, 2, 30, 7, 1]).to_csv(header=False), "an index", "--drop 1"),
        (lines("0.{n} {0} {1} {2}"), "a time", "--drop 1"),
        ("t,T,u,p\n" + lines("0.{n},{0},{1},{2}"), "a time", "--drop t"),
        (BARE + SUMS, "a total", "--drop-row 7"),
        (SUMS + BARE, "a total", "--drop-row 1"),
        ("a,b,total\n" + BARE, "a total", "--keep total"),
        (lines("case{n},{0},{1},{2}").replace("case3", "max"), "a statistic", "--keep-row 3"),
        ("id,a,b,c\n" + lines("{n},{0},{1},{2}") + "Yhteensä,1,2,3\n", "a total", "--drop-row 8"),
        (FRAME.assign(extra=FRAME.sum(axis=1)).to_csv(index=False), "a total", "--drop extra"),
    ],
)
def test_what_may_not_be_data_is_warned_of_until_a_flag_settles_it(
    command, select, text, doubt, flag
):
    assert doubt in command(text, "select table.txt --rank 2")[1].partition("Warning")[2]
    assert "Warning" not in select(text, flag)


def test_flags_keep_what_would_be_left_out(select):
    select("id,a,b\n" + BARE, "--keep id")
    select("name,a,b,c\n" + lines("case{n},{0},{1},{2}").replace("case6", "total"), "--keep-row 7")
    select("id,a,b\n" + BARE, "--header 0")


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (lines("ITEM: TIMESTEP\n{n}000\nITEM: CELLS id f_1\n1 {0}\n2 {1}\n3 {2}"), "", "SPARTA"),
        ("FoamFile\n{\n}\n3\n(\n1.5\n2.5\n3.5\n)\n", "", "OpenFOAM field"),
        (COMSOL + "% Grid\n0,0.5,1\n% Data\n" + BARE, "", "COMSOL export in sections"),
        (VARIABLES + "ZONE I=7, F=POINT\n" + BARE, "", "not 7 points of 3"),
        (VARIABLES + "ZONE I=6, VARLOCATION=([3]=CELLCENTERED)\n" + BARE, "", "cell-centred"),
        (BARE, "--drop heat", "no column 'heat'"),
        (BARE, "--drop-row 9", "no row of numbers in line '9'"),
        (BARE, "--header top", "a line's number"),
    ],
)
def test_what_cannot_be_read_is_named(command, text, flags, cause):
    found, said = command(text, f"select table.txt --rank 2 {flags}")
    assert found is None
    assert cause in said


@pytest.mark.parametrize(
    "text",
    [
        '"slip" "heat"\n' + lines('"{n}" {1} {0}', POINTS),
        pd.DataFrame(POINTS).to_csv(index=False),
        "slip [m/s],heat (K)\n" + lines("{1},{0}", POINTS),
        "%eval_id interface slip heat response\n" + lines("{n} NO_ID {1} {0} 7.5", POINTS),
        'VARIABLES = "heat", "slip"\n'
        + "".join(
            "ZONE I=2, DATAPACKING=POINT\n" + lines("{0} {1}", half) for half in np.split(POINTS, 2)
        ),
    ],
)
def test_evaluate_keeps_each_name_on_its_column(command, text):
    inputs = bj.Inputs.uniform(["heat", "slip"])
    candidates = inputs.sample(16, key=jax.random.key(0))
    bj.save("fit.npz", bj.fit(jnp.exp, lambda z: 2 * jnp.exp(z), candidates, rank=2), inputs)
    found, _ = command(text, "evaluate fit.npz table.txt --low jax.numpy:exp")
    np.testing.assert_allclose(found, 2 * np.exp(POINTS), rtol=1e-9)


@pytest.mark.parametrize("labels", [range(6), list("uvwxyz"), pd.RangeIndex(1, 7, name="Row")])
def test_expensive_runs_are_paired_by_their_labels(command, labels):
    frame = FRAME.set_axis(labels)
    (2 * frame).iloc[[5, 0, 3]].to_csv("high.csv")
    found, _ = command(frame.to_csv(), "reconstruct table.txt high.csv table.txt")
    np.testing.assert_allclose(found, 2 * SNAPSHOTS)
