import csv

import numpy as np
import pytest

from bifijax.files.tables import formats
from bifijax.files.tables.table import read_table
from bifijax.files.tables.writing import write_table

VALUES = np.array([[0.5, -0.001, 3.0], [1.25, 20.0, -0.75]])
CLEAN = "a,b,c\n0.5,-0.001,3\n1.25,20,-0.75\n"
BODY = CLEAN.split("\n", 1)[1]


def read(tmp_path, content, names=("a", "b", "c")):
    path = tmp_path / "table"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path).matching(names, len(names), "the model")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        BODY,
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", ",\n") + ",,,\n",
        CLEAN.replace("-0.001", "-1.0D-3"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        f"Run of 3 March, température\n{CLEAN}".encode("cp1252"),
        f"# made by hand\n# a b c\n{BODY}# end\n",
        'C,note, A ,"b"\n3,first,0.5,-0.001\n-0.75,second,1.25,20\n',
        ",a,b,c\n0,0.5,-0.001,3\n1,1.25,20,-0.75\n",
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), VALUES)


def test_a_column_of_words_is_not_data_but_one_of_failures_is(tmp_path):
    path = tmp_path / "table"
    path.write_text("a,b,note\n0.5,2,checked\n1.5,3,run 2\n")
    np.testing.assert_array_equal(read_table(path).data(), [[0.5, 2], [1.5, 3]])
    path.write_text("a,b,c\n0.5,2,NaN\n1.5,3,NaN\n")
    with pytest.raises(ValueError, match="row 2, column 3"):
        read_table(path).data()


def test_numpy_files(tmp_path):
    np.save(tmp_path / "t.npy", VALUES)
    np.savez(tmp_path / "t.npz", c=VALUES[:, 2], a=VALUES[:, 0], b=VALUES[:, 1])
    for name in "t.npy", "t.npz":
        np.testing.assert_array_equal(read(tmp_path, (tmp_path / name).read_bytes()), VALUES)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("20", "2O"), "row 3, column 2: '2O'"),
        (CLEAN.replace("20", ""), "row 3, column 2: it is empty"),
        (BODY.replace("0.5", "nan"), "row 1, column 1"),
        (CLEAN + "1,2,3,4\n", "row 4 has 4 cells"),
        (CLEAN.replace("c", "d"), "no column for c"),
        ("a,b,c,a\n1,2,3,4\n", "2 columns called 'a'"),
        ("1,250\t2\t3\n4.5\t5\t6\n", "decimals or thousands"),
        ("1,5\n2,5\n", "two columns, or one number"),
        ("", "no rows"),
        (b"\x7fELF\0\0\1", "neither text nor"),
    ],
)
def test_faults_are_named(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content)


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MOST_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit"):
        read(tmp_path, CLEAN)


def test_written_tables_read_back_exactly_and_hold_no_formula(tmp_path):
    rng, names = np.random.default_rng(0), ["=cmd()", "+a", "@b, c"]
    values = rng.normal(size=(20, 3)) * 10.0 ** rng.integers(-200, 200, (20, 3))
    write_table(tmp_path / "t.csv", names, values)
    text = (tmp_path / "t.csv").read_text()
    assert all(cell.startswith("'") for cell in next(csv.reader(text.splitlines())))
    np.testing.assert_array_equal(read(tmp_path, text, names), values)
