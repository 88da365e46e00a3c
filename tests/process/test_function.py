import sys

import numpy as np
import pytest
import torch

from smo_pyro.process.function import CommandProcess, FunctionProcess, calls_of
from smo_pyro.process.setting import Setting
from smo_pyro.support.errors import InputError, RunError

SETTINGS = {
    "heat": (600, 900),
    "time": Setting(1e-9, 1e-5, log=True),
    "passes": Setting(1, 6, whole=True),
    "mould": ["sand", "chill", "ice"],
    "speed": 3.5,
    **dict.fromkeys("ab", (0, 1)),
    "c": (0.1, 0.5),
}
RULES = {"shares": ["a", "b", "c"], "constraints": ["heat + 50 * passes <= 950", "a >= b / 2"]}


def coins(settings, rng):
    return rng.random((4, 5)) < 0.5


def test_every_phi_and_psi_gives_allowed_settings():
    process = FunctionProcess(coins, SETTINGS, scatter={"heat": 20, "a": 0.05}, **RULES)
    torch.manual_seed(0)
    phi = torch.cat([5 * torch.randn(300, 8), process.random_phi(300)])
    seen = [call.settings for call in calls_of(process, phi, process.noise.sample((600,)))]
    for s in seen:
        assert 600 <= s["heat"] <= 950 - 50 * s["passes"] + 1e-6
        assert 1e-9 <= s["time"] <= 1e-5 and s["speed"] == 3.5
        assert s["a"] + s["b"] + s["c"] == pytest.approx(1, abs=1e-10)
        assert s["a"] >= s["b"] / 2 - 1e-9 and s["b"] >= 0 and 0.1 <= s["c"] <= 0.5
    assert {repr(s["passes"]) for s in seen} == set("123456")
    assert {s["mould"] for s in seen} == {"sand", "chill", "ice"}
    assert np.median([s["time"] for s in seen[300:]]) == pytest.approx(1e-7, rel=0.5)


def test_settings_move_one_at_a_time():
    start = {"heat": 650, "a": 0.5, "b": 0.3, "c": 0.2, "passes": 2}
    process = FunctionProcess(coins, SETTINGS, start=start, **RULES)
    phi = process.initial_phi
    before = process.parameters(phi)
    shares = {name: pytest.approx(start[name]) for name in "abc"}
    near = shares | {"heat": pytest.approx(650)}
    assert before == start | near | {"time": 1e-7, "mould": "chill", "speed": 3.5}
    for name, value in {"heat": 850, "time": 1e-5, "passes": 6, "mould": "ice"}.items():
        moved = process.parameters(process.with_setting(phi, name, value))
        assert moved == before | near | {name: pytest.approx(value) if name == "heat" else value}
    moved = process.parameters(process.with_setting(phi, "c", 0.4))
    assert [moved[name] for name in "abc"] == pytest.approx([0.375, 0.225, 0.4], rel=1e-5)
    with pytest.raises(InputError, match="heat = 851 breaks a constraint"):
        process.with_setting(phi, "heat", 851)
    with pytest.raises(InputError, match="passes = 3 breaks a constraint"):
        process.with_setting(process.with_setting(phi, "heat", 801), "passes", 3)


def test_scatter_has_its_size_and_designs_keep_clear_of_the_ends():
    process = FunctionProcess(coins, {"heat": (600, 900)}, scatter={"heat": 10})
    torch.manual_seed(0)
    calls = calls_of(process, process.initial_phi, process.noise.sample((1000,)))
    assert np.std([call.settings["heat"] for call in calls]) == pytest.approx(10, rel=0.07)
    assert len({call.seed for call in calls}) == 1000
    assert process.parameters(process.project(torch.tensor([9.0]))) == {"heat": 880}


def test_psi_fixes_even_the_global_generator():
    process = FunctionProcess(lambda s, rng: np.random.rand(6, 6) < 0.5, {"x": (0, 1)})
    psi = process.noise.sample((2, 1))
    images = process.microstructure(torch.zeros(3, 1), psi)
    assert images.shape == (2, 3, 6, 6)
    assert images[0, 0].equal(images[0, 2]) and not images[0, 0].equal(images[1, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["heat * time == 3"]}, "needs a sum of settings"),
        ({"constraints": ["__import__('os').getpid() <= 3"]}, "not allowed"),
        ({"constraints": ["haet <= 700"]}, "did you mean 'heat'"),
        ({"constraints": ["heat <= 500"]}, "no room"),
        ({"constraints": ["mould <= 1"]}, "is a choice"),
        ({"shares": ["a", "heat"]}, "no room"),
        ({"shares": ["a", "d"]}, "give 'd' once"),
        ({"scatter": {"heat": 100}}, "quarter of its range"),
        ({"start": {"heat": 20}}, "start: heat: 20 is not a number from 600"),
        ({"settings": {"x": [1, 2, 3]}}, "as options"),
        ({"settings": {"x": ["600", "900"]}}, "without quotes"),
        ({"settings": {"x": 3}}, "nothing to design"),
        ({"function": lambda settings: 0}, "two arguments"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        FunctionProcess(**{"function": coins, "settings": SETTINGS} | options)


@pytest.mark.parametrize(
    ("result", "error", "message"),
    [
        (np.full((3, 3), 0.4), InputError, "apply a threshold"),
        (np.full((3, 3), 255), InputError, "phase 255"),
        (np.zeros(9), InputError, "2-D or 3-D"),
        (None, RunError, "x = 0.5: it returned None"),
    ],
)
def test_bad_results(result, error, message):
    process = FunctionProcess(lambda settings, rng: result, {"x": (0, 1)})
    with pytest.raises(error, match=message):
        process.microstructure(process.initial_phi, process.noise.sample())


def test_a_program_gets_its_settings_as_plain_text(tmp_path):
    script = 'test "$1" = "a b; {seed}" || { echo jammed >&2; exit 3; }; echo "0 1\n1 $2" > "$3"'
    (tmp_path / "mill.sh").write_text(script)
    settings = {"kind": ["a b; {seed}", "other"], "n": Setting(0, 1, whole=True)}
    command = ["sh", "mill.sh", "{kind}", "{n}", "{output}"]
    options = {"folder": tmp_path, "format": "txt", "start": {"kind": "a b; {seed}", "n": 1}}
    process = CommandProcess(command, settings, **options)
    phi, psi = process.initial_phi, process.noise.sample()
    assert process.microstructure(phi, psi).tolist() == [[0, 1], [1, 1]]
    with pytest.raises(RunError, match="exited with code 3\njammed"):
        process.microstructure(process.with_setting(phi, "kind", "other"), psi)
    with pytest.raises(InputError, match="n would not reach the program"):
        CommandProcess([sys.executable, "{kind}", "{output}"], settings)


def test_a_setting_reaches_a_program_whatever_its_name_holds():
    command = ["sh", "-c", 'echo "0 1\n1 $0" > "$1"', "{cooling rate (K/s)}", "{output}"]
    settings = {"cooling rate (K/s)": Setting(0, 1, whole=True)}
    process = CommandProcess(command, settings, format="txt", start={"cooling rate (K/s)": 1})
    image = process.microstructure(process.initial_phi, process.noise.sample())
    assert image.tolist() == [[0, 1], [1, 1]]
