import pytest

from smo_pyro import InputError
from smo_pyro.tables import read_samples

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
