import math

import pytest

from smo_pyro import InputError
from smo_pyro.support.tables import read_samples, read_table

NAMES = ("a11", "along", "dureté")
EXPECTED = {"along": [20.5, 21.0], "dureté": [-3.125, 0.004]}


def read(tmp_path, text, names=NAMES, exactly=False):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return read_samples(tmp_path / "t.csv", names, exactly)


@pytest.mark.parametrize(
    "text",
    [
        "along,dureté\n20.5,-3.125\n21,4e-3",
        "Measured: along, dureté\n\nalong;dureté\n20,5;-3,125\n;\n\n21;0,004\n",
        "sep=;\nDureté;ALONG;\n\u22123,125;20,5;\n4,0E-03;21,0;\n",
        'specimen,along,dureté\n"A, cut","20,5","-3,125"\nB,21,"0,004"\n',
        ",along,durete\u0301\n0,20.5,-3.125\n1,21,.004\n",
        "# along dureté\n  20.5   -3.125\n# again\n  21  0.004\n",
        "along\tdureté\n20,5\t-3,125\n21\t0,004\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text) == EXPECTED


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "along\n20,5\n21\n") == {"along": [20.5, 21]}


@pytest.mark.parametrize(
    "text", ["20,5;-3,125\n21;0,004", "id,along,dureté\n1,20.5,-3.125\n2,21,4e-3"]
)
def test_names_stand_in_for_a_header_or_choose_from_it(tmp_path, text):
    assert read(tmp_path, text, NAMES[1:], exactly=True) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("1,2\n3,4", "no header"),
        ("along,a11\n", "no rows"),
        ("along,a11\n1,2\n3,", "line 3: a11 is empty"),
        ("along,a11\n1,2\n3,nan", "line 3: a11 is 'nan'"),
        ("along,a11\n1,5,2,5", "line 2: 4 values for 2 columns"),
        ("along;a11\n1.200,5;2", "decimals or thousands"),
        ('along,a11\n"1,200",2', "decimals or thousands"),
        ("id,a11\nA,1\nTotal:,1", "line 3: 'Total:' is no sample"),
        ("alnog,a11\n1,2", "'alnog'.*did you mean 'along'"),
        ("a11,a11\n1,2", "2 columns named"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def table(tmp_path, text, known, encoding="utf-8"):
    (tmp_path / "t.csv").write_text(text, encoding=encoding)
    return read_table(tmp_path / "t.csv", known)


def test_answers_may_be_empty_or_say_that_they_failed(tmp_path):
    text = "Batch 3\n ID ;A 11;'=k;error\n007;1,5;1D2\n\n008;;#N/A\n009;failed;NaN;no mesh\n"
    found = table(tmp_path, text, ["id", "a11", "=k", "error"])
    assert (found.columns, found.lines) == (["id", "a11", "=k", "error"], [3, 5, 6])
    assert (found.texts("id"), found.texts("error")) == (["007", "008", "009"], ["", "", "no mesh"])
    assert found.numbers("a11", True) == [1.5, None, pytest.approx(math.nan, nan_ok=True)]
    assert found.numbers("=k", True) == pytest.approx([100, math.nan, math.nan], nan_ok=True)
    with pytest.raises(InputError, match="line 5: a11 is empty"):
        found.numbers("a11")
    with pytest.raises(InputError, match="line 6: error is 'no mesh'"):
        found.numbers("error", True)


def test_windows_1252_is_read_with_a_notice(tmp_path, caplog):
    found = table(tmp_path, "File,T (°C),by\na.png,600,Müller\n", ["file"], "cp1252")
    assert (found.columns, found.numbers("T (°C)")) == (["file", "T (°C)", "by"], [600])
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize("row", ["1.200;0,5", "1,200;0.5", "1.200.000;1"])
def test_other_columns_can_put_a_mark_in_doubt(tmp_path, row):
    with pytest.raises(InputError, match=r"line 2: .*'1.200.* decimals or thousands"):
        table(tmp_path, f"file;heat;time\na.png;{row}", ["file"]).numbers("heat")


def test_a_point_between_semicolons_may_mark_thousands(tmp_path, caplog):
    with pytest.raises(InputError, match=r"line 3: .*'1.200' .* decimals or thousands"):
        table(tmp_path, "id;k\na;950\nb;1.200", ["id"]).numbers("k")
    assert table(tmp_path, "id;k\na;0.950\nb;1.200", ["id"]).numbers("k") == [0.95, 1.2]
    assert table(tmp_path, "id,k\na,950\nb,1.200", ["id"]).numbers("k") == [950, 1.2]
    assert not caplog.text
    assert read(tmp_path, "along;a11\n1.200;3") == {"along": [1.2], "a11": [3]}
    assert "'1.200' could stand for decimals or thousands" in caplog.text
