import logging
import math

import openpyxl
import pytest

from smo_pyro import InputError
from smo_pyro.support.tables import read_samples, read_table
from smo_pyro.support.units import same_unit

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
        ('along,a11\n"1,200",2', "decimals or thousands"),
        ("id,a11\nA,1\nTotal:,1", "line 3: 'Total:' is no sample"),
        ("alnog,a11\n1,2", "'alnog'.*did you mean 'along'"),
        ("a11,a11\n1,2", "2 columns named"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def table(tmp_path, text, known, encoding="utf-8", **options):
    (tmp_path / "t.csv").write_text(text, encoding=encoding)
    return read_table(tmp_path / "t.csv", known, **options)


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
    assert (found.columns, found.units, found.numbers("T")) == (
        ["file", "T", "by"],
        {"T": "°C"},
        [600],
    )
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize("row", ["1,200;0.5", "1.200;0,5\nb.png;1;0.5"])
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


LAB = ["id", "strength", "cooling_rate"]


def check_lab_table(found):
    assert found.texts("id") == ["a", "b"]
    assert found.numbers("strength") == [7810, 950.5]
    assert found.numbers("cooling_rate") == [2, 0.25]


@pytest.mark.parametrize(
    "text",
    [
        "id;strength;cooling rate\na;7.810,0;2\nb;950,5;0,25",
        "id;strength;cooling rate\na;7.810;2\nb;950,5;0,25",
        "id;strength;cooling rate\na;7\u202f810,0;2\nb;950,5;2,5 x 10^-1",
        "id;strength;cooling rate\na;7'810.0;2\nb;950.5;0.25",
        'id,strength,cooling-rate\na,"7,810.0",2\nb,950.5,0.25',
        "id,Strength (MPa),cooling_rate [K/min]\na,7810,2\nb,950.5,0.25",
        "id,strength_MPa,cooling_rate / K min-1\na,7810,2\nb,950.5,0.25",
        "id,strength,cooling_rate\n,MPa,K/min\na,7810,2\nb,950.5,0.25",
        "Strength, batch 3\nid,strength,cooling_rate\nunit,(MPa),-\na,7810,2\nb,950.5,0.25",
        "id,strength,cooling_rate\na,7810 MPa,2\nb,950.5 MPa,0.25",
        "id strength (MPa) cooling_rate (K/min)\na 7810 2\nb 950.5 0.25",
        "Tests\n#,id,strength,strength (std),cooling_rate\n1,a,7810,9,2\n2,b,950.5,9,0.25",
        "id,strength,cooling_rate,time unit\na,7810,2,min\nb,950.5,0.25,h",
        "id,strength,cooling_rate,note\na,7810,2,cut, then bent\nb,950.5,0.25",
        'id,note,strength,cooling_rate\na,"cut,\nthen 2 bent",7810,2\nb,,950.5,0.25',
        'id,note,strength,cooling_rate\na,"5 inch,7810,2\nb,ok,950.5,0.25',
        'id,strength,cooling_rate,note\na,7810,2,"5 inch\nb,950.5,0.25,6 inch"',
        "id,strength,cooling_rate\na,7810,2\nid,strength,cooling_rate\nb,950.5,0.25",
        "| id | strength | cooling_rate |\n|---|---|---|\n| a | 7810 | 2 |\n| b | 950.5 | 0.25 |",
    ],
)
def test_tables_as_labs_keep_them(tmp_path, text):
    check_lab_table(table(tmp_path, text, LAB, units={"strength": "MPa", "cooling_rate": "K/min"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,strength (GPa)\na,1", "strength in GPa, but the study has it in MPa"),
        ("id,strength\n,mPa\na,1", "strength in mPa, but"),
        ("id,strength\na,1 GPa", "strength in GPa, but"),
        (
            "id,strength\na,1 MPa\nb,1 GPa",
            "line 3: strength is '1 GPa', not a finite number in MPa",
        ),
        ("id,strength\na,broke\nb,1", "line 2: strength is 'broke'"),
        ("id,strength\na,<0.1", "line 2: strength is '<0.1'"),
        ("id,strength,note\na,1,5,bent", "line 2: 4 values for 3 columns"),
        ("id strength soak time\na 1 2", "4 words in its header for 3 values"),
        ("id,strength,\na,1,\nb,3,\n,2,mean", "line 4: 'mean' is no sample"),
    ],
)
def test_what_a_lab_may_have_meant_otherwise_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, text, LAB, units={"strength": "MPa"}).numbers("strength", missing_ok=True)


def test_every_row_that_is_left_out_is_named(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    text = "z,1,2\nid,strength,strenght\n,MPa,\na,1,2\n# b,3,4\nmeasured in May\nc,5,6"
    found = table(tmp_path, text, [*LAB, "strength2"])
    assert found.lines == [4, 7]
    assert all(f"line {line} is" in caplog.text for line in (1, 3, 5, 6))
    found.warn_of_unread([*LAB, "strength2"])
    assert "'strenght' is not used; did you mean 'strength2'?" in caplog.text


def test_a_table_may_be_a_header_alone(tmp_path):
    for text in ("", "id,strength (MPa)\n", "id,strength\n,MPa\n"):
        assert table(tmp_path, text, LAB, empty_ok=True).numbers("strength") == []


def test_a_workbook(tmp_path, caplog):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["Furnace log", 2024])
    sheet = book.create_sheet("Trials")
    sheet.append(["Trials of May"])
    sheet.append(["id", "strength", "cooling rate", "heat", "filler", "sum"])
    sheet.append([None, "MPa", "K/min"])
    sheet.append(["a", 7810, 2, 1.234, 0.35, "=B4+C4"])
    sheet.append(["b", "950,5", 0.25, None, 0.07])
    sheet.merge_cells("D4:D5")
    sheet["E4"].number_format = sheet["E5"].number_format = "0%"
    book.save(path)
    found = read_table(path, LAB)
    check_lab_table(found)
    assert (found.numbers("heat"), found.numbers("filler")) == ([1.234, 1.234], [35, 7])
    assert found.units == {"strength": "MPa", "cooling_rate": "K/min", "filler": "%"}
    assert "'Trials' is read, and 'Sheet' is not" in caplog.text
    with pytest.raises(InputError, match=r"sheet 'Trials', row 4: sum is .* never computed"):
        found.numbers("sum", missing_ok=True)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="in both sheets"):
        read_table(path, LAB)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a workbook that can be read"):
        read_table(path, LAB)


def test_the_spellings_of_a_unit():
    alike = [("W/mK", "W m⁻¹ K⁻¹"), ("W/m/K", "W/(m K)"), ("degC", "℃"), ("um^2", "µm²")]
    alike += [("MPA", "MPa"), ("wt.%", "%"), ("hours", "h")]
    unlike = [
        ("mPa", "MPa"),
        ("K", "°C"),
        ("wt%", "vol%"),
        ("mg/m3", "Mg/m3"),
        ("%", ""),
        ("S", "s"),
    ]
    assert all(same_unit(*pair) for pair in alike) and not any(same_unit(*p) for p in unlike)


def test_a_running_trial_of_choices_is_no_row_of_units(tmp_path):
    for rows in ("ball,", "ball,\n316L,2", "A,-\nB,3"):
        assert table(tmp_path, f"mill,strength\n{rows}", ["mill", "strength"]).lines[0] == 2
    assert table(tmp_path, "rate,strength\n1/s,MPa\n2,3", ["rate"]).units["rate"] == "1/s"
