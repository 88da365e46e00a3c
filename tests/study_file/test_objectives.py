import pytest

import smo_pyro as smo

STUDY = "[process]\n[physics.thermal]\nconductivity = [1, 9]\n[objective]\n"


def objective_of(keys, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + keys)
    return smo.load_study(tmp_path / "study.toml").objective


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ('minimize = "a11"\nquantile = 0.9', smo.Quantile("a11", 0.9, minimize=True)),
        ('maximize = "a11"\ncvar = 0.1', smo.CVaR("a11", 0.1)),
        ("scatter = {a11 = 3}", smo.Scatter("a11", 3)),
        ('front = {maximize = "a11", minimize = ["a22"]}', smo.Front("a11", "a22")),
    ],
)
def test_risks_and_fronts_are_read(keys, wanted, tmp_path):
    assert repr(objective_of(keys, tmp_path)) == repr(wanted)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('maximize = "a11"\ncvar = 5', "less than 1"),
        ('maximize = "a11"\ncvar = 0.1\nbox = {a22 = [1, 2]}', "chance is missing"),
        ("scatter = {a11 = 8}", "Voigt and Reuss"),
        ('front = {maximize = "a11"}', "two or three"),
    ],
)
def test_bad_ones_are_refused(keys, message, tmp_path):
    with pytest.raises(smo.InputError, match=message):
        objective_of(keys, tmp_path)
