import pytest

import smo_pyro as smo
from smo_pyro.support.errors import InputError

STUDY = """
[process]
kind = "function"
function = "mill.py:rolled"
{keys}
[process.settings]
{settings}
[physics.thermal]
conductivity = [1, 2, 3]
[objective.box]
a11 = [1.5, 2.5]
"""


def loaded(folder, settings, keys=""):
    (folder / "mill.py").write_text("def rolled(settings, rng):\n    raise SystemExit\n")
    (folder / "study.toml").write_text(STUDY.format(keys=keys, settings=settings))
    return smo.load_study(folder / "study.toml").process


def test_every_kind_of_setting(tmp_path):
    settings = """
    heat = { range = [600, 900], unit = "K", scatter = 5, start = 650 }
    time = { range = [1, 100], log = true }
    passes = { range = [1, 5], whole = true }
    sieve = { options = [45, 63, 90] }
    mould = ["sand", "chill", "ice"]
    grains = 12
    a = [0, 1]
    b = [0, 1]
    """
    process = loaded(tmp_path, settings, 'shares = ["a", "b"]')
    assert repr(list(process.parameters(process.initial_phi).values())[:6]) == repr(
        [650.0, 10.0, 3, 63, "chill", 12]
    )
    assert process.parameters(process.with_setting(process.initial_phi, "a", 1))["b"] < 1e-6
    assert (process.phases, process.scatter, process.settings["heat"].unit) == (3, {"heat": 5}, "K")


@pytest.mark.parametrize(
    ("settings", "keys", "message"),
    [
        ("x = [9, 6]", "", r"process.settings.x: the range is \[9, 6\]"),
        ("x = { rang = [0, 1] }", "", "process.settings.x: .*'range'"),
        ("x = { range = [0, 1], log = true }", "", "must lie above 0"),
        ("x = [0, 1]", 'constraints = "y <= 1"', "'y' is not a setting"),
        ("x = [0, 1]", "timeout = 3", "only with a command"),
        ("x = [0, 1]", 'command = ["true"]', "one of function, command"),
    ],
)
def test_bad_tables(tmp_path, settings, keys, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, settings, keys)
