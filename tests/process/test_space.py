import math

import numpy as np
import pytest
import torch

from smo_pyro.process.function import FunctionProcess, calls_of
from smo_pyro.process.particles import ParticleProcess
from smo_pyro.process.setting import Setting
from smo_pyro.process.space import SettingSpace
from smo_pyro.process.totals import Shares, constant_totals
from smo_pyro.scoring.window import Window
from smo_pyro.study_file import read_study
from smo_pyro.support.errors import InputError
from smo_pyro.support.printing import value_in_words

RECIPE = {
    "heat": Setting(600, 900, step=25, per_batch=True),
    "soak time": Setting(0.1, 100, log=True),
    "mould": Setting(options=("sand", "chill")),
    **{name: Setting(0, 80, "%", step=5) for name in "abcd"},
    "e": Setting(0, 30, "%"),
}
LIMITS = ["heat * sqrt(soak time) <= 3000", "count(a, b, c, d) <= 2", "a * b <= 1200"]


@pytest.fixture(scope="module")
def recipes():
    return SettingSpace(RECIPE, list("abcde"), LIMITS)


def check_recipe(found):
    assert found["heat"] in range(600, 901, 25)
    assert found["heat"] * math.sqrt(found["soak time"]) <= 3000.000001
    assert all(found[name] in range(0, 81, 5) for name in "abcd") and 0 <= found["e"] <= 30
    assert sum(found[name] for name in "abcde") == pytest.approx(100, abs=1e-6)
    assert sum(found[name] > 0 for name in "abcd") <= 2 and found["a"] * found["b"] <= 1200


def test_every_phi_gives_an_allowed_recipe_and_keeps_it(recipes):
    torch.manual_seed(0)
    phi = torch.cat([4 * torch.randn(200, 8), recipes.random_phi(200)])
    numbers = recipes.numbers(phi)
    for row in numbers:
        check_recipe(recipes.named(row))
    assert recipes.contains(numbers).all()
    assert torch.allclose(recipes.numbers(recipes.project(phi)), numbers, atol=1e-3)
    assert len((numbers[200:, 3:7] > 0).unique(dim=0)) >= 6
    assert len(numbers[200:].unique(dim=0)) == 200


def test_dialled_settings_are_short_and_still_allowed(recipes):
    settings = {"t": Setting(0.01, 900, log=True)} | dict.fromkeys("abc", Setting(0, 1))
    blends = SettingSpace(settings, list("abc"), ["a * t <= 0.77", "b <= c / 3"])
    torch.manual_seed(0)
    for space in (recipes, blends):
        for numbers in space.numbers(3 * torch.randn(30, len(space.settings))):
            dialled = space.dialled(numbers)
            assert space.contains(space.numbers_of(dialled))
            assert space.numbers_of(dialled) == pytest.approx(numbers, rel=0.01, abs=0.02)
            assert all(len(str(value)) <= 7 for value in dialled.values())


def test_a_batch_holds_its_shared_setting(recipes):
    assert recipes.per_batch == ("heat",)
    held = recipes.holding({"heat": 875, "mould": "chill", "a": 40})
    torch.manual_seed(0)
    for row in held.numbers(torch.cat([held.random_phi(30), 3 * torch.randn(30, 8)])):
        found = held.named(row)
        check_recipe(found)
        assert (found["heat"], found["mould"], found["a"]) == (875, "chill", 40)
        assert held.features(row).equal(recipes.features(recipes.numbers_of(found)))
    with pytest.raises(InputError, match=r"a = 40, b = 40: .* no room"):
        recipes.holding({"a": 40, "b": 40})


def test_a_past_trial_may_lie_outside(recipes):
    trial = dict(zip(RECIPE, [950, 1, "sand", 50, 0, 30, 0, 20], strict=True))
    numbers = recipes.numbers_of(trial)
    assert recipes.features(numbers)[0] > 1 and not recipes.contains(numbers)
    assert recipes.contains(recipes.numbers_of(trial | {"heat": 900}))
    phi = recipes.initial_phi(trial | {"heat": 900})
    moved = recipes.named(recipes.numbers(recipes.moved(phi, {"a": 75})))
    assert [moved[name] for name in "abcde"] == pytest.approx([75, 0, 15, 0, 10], abs=1e-4)


def test_a_share_that_gives_way_stops_at_the_end_of_its_range():
    space = SettingSpace(
        {"a": Setting(0, 1), "b": Setting(0, 1), "c": Setting(0, 0.1)}, list("abc")
    )
    moved = space.moved(space.initial_phi({"a": 0.5, "c": 0.1}), {"a": 0.3})
    assert space.numbers(moved).tolist() == pytest.approx([0.3, 0.6, 0.1], abs=1e-6)


def test_one_ingredient_of_several_is_the_whole_recipe():
    settings = {name: Setting(0, 1) for name in "abc"} | {"d": Setting(0, 0.5)}
    space = SettingSpace(settings, list("abcd"), ["count(a, b, c, d) <= 1"])
    torch.manual_seed(0)
    numbers = space.numbers(3 * torch.randn(50, 4)).round(decimals=9)
    assert numbers.unique(dim=0).tolist() == [[0, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]]


def test_shares_are_spread_uniformly():
    space = SettingSpace({name: Setting(0, 1) for name in "abcdef"}, list("abcdef"))
    torch.manual_seed(0)
    shares = space.numbers(space.random_phi(512))
    assert (shares > 0.4).double().mean() == pytest.approx(0.6**5, abs=0.01)


@pytest.mark.parametrize("radius", [5, 0.05])
def test_gradients_slide_along_a_curved_limit(radius):
    limit = f"x^2 + y ** 2 <= {radius**2}"
    space = SettingSpace({"x": Setting(0, 10), "y": Setting(0, 10)}, constraints=[limit])
    phi = torch.tensor([2.0, -1.0], dtype=torch.float64)
    assert space.numbers(phi).norm() == pytest.approx(radius, rel=1e-4)
    slopes = torch.autograd.functional.jacobian(space.numbers, phi)
    nudges = 0.1 * torch.eye(2)
    expected = (space.numbers(phi + nudges) - space.numbers(phi - nudges)).T / 0.2
    assert torch.allclose(slopes, expected, rtol=0.02, atol=1e-4 * radius)


def test_a_built_in_process_keeps_its_gradient_within_constraints_and_steps():
    limit = "size * aspect_ratio <= 12"
    process = ParticleProcess((24, 24), constraints=[limit], increments={"volume_fraction": 0.1})
    torch.manual_seed(0)
    for phi in 3 * torch.randn(20, 5):
        found = process.parameters(phi)
        assert found["size"] * found["aspect_ratio"] <= 12.000001
        assert found["volume_fraction"] in (0.1, 0.2, 0.3, 0.4, 0.5)
    phi = torch.tensor([0.1, 2, 0, 2, 0], requires_grad=True)
    image = process.microstructure(phi, process.noise.sample())
    image.mean().backward()
    assert image.mean().item() == pytest.approx(0.3, abs=0.01) and phi.grad[0] > 0


def test_a_ranged_phi_is_the_logit_of_a_position():
    found = ParticleProcess().parameters(torch.tensor([math.log(3), 0, 0, -math.log(3), 0]))
    assert list(found.values()) == pytest.approx([0.4, 32**0.5, 0.15, 6**0.25, 0])


@pytest.mark.parametrize(
    ("high", "shares", "total", "warns"),
    [
        (1, list("abc"), 1, False),
        (100, list("abc"), 100, False),
        (5, list("abc"), 1, True),
        (200, {"names": list("abc"), "total": 250}, 250, False),
    ],
)
def test_the_total_of_shares(high, shares, total, warns, caplog):
    space = SettingSpace({name: Setting(0, high) for name in "abc"}, shares)
    assert space.numbers(torch.zeros(3)).tolist() == pytest.approx([total / 3] * 3)
    assert bool(caplog.text) == warns


@pytest.mark.parametrize(
    "scatter", [{"a": 0.02}, {"a": 0.02, "b": 0.01}, {"a": 0.02, "b": 0.02, "c": 0.015}]
)
def test_a_share_scatters_by_its_standard_deviation(scatter):
    settings = dict.fromkeys("abc", (0, 1))
    process = FunctionProcess(lambda s, rng: 0, settings, shares=list("abc"), scatter=scatter)
    torch.manual_seed(0)
    calls = calls_of(process, process.initial_phi, process.noise.sample((2000,)))
    for name, deviation in scatter.items():
        assert np.std([call.settings[name] for call in calls]) == pytest.approx(deviation, rel=0.05)
    assert all(sum(call.settings.values()) == pytest.approx(1) for call in calls)
    edge = process.parameters(process.project(torch.tensor([-3.0, 3, 3])))
    assert edge["a"] >= 0.04 - 1e-6


def test_scatter_that_a_total_forbids_is_named(caplog):
    SettingSpace(dict.fromkeys("ab", Setting(0, 1)), list("ab"), scatter={"a": 0.02, "b": 0.005})
    assert "must keep their total" in caplog.text


def test_a_dial_has_steps_but_its_scatter_has_none():
    space = SettingSpace({"heat": Setting(600, 900, step=50)}, scatter={"heat": 2})
    assert space.named(space.numbers(torch.zeros(1), torch.ones(1))) == {"heat": 752}


def test_columns_with_a_constant_total_are_noticed():
    rng = np.random.default_rng(0)
    powder, binder = (100 * rng.dirichlet([3, 3, 3], 12)).round(1), rng.integers(1, 9, 12) / 10
    columns = dict(zip("abc", powder.T, strict=True)) | {"x": binder, "y": 1 - binder}
    others = {"heat": rng.integers(600, 900, 12), "passes": rng.integers(1, 3, 12)}
    others["trace"] = rng.random(12) / 100
    found = constant_totals(columns | others)
    assert found == [Shares(("x", "y"), 1), Shares(("a", "b", "c"), 100)]
    assert constant_totals(others | {"a": powder[:, 0], "b": powder[:, 1]}) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": ["a * b == 3"]}, "give a band"),
        ({"constraints": ["a * b >= 7000"]}, "no room"),
        ({"constraints": ["sin(a) <= 3"]}, "not allowed"),
        ({"constraints": ["count(a, heat) <= 1"]}, "heat cannot be left out"),
        ({"constraints": ["count(a, b) >= 1"]}, "write it like"),
        ({"constraints": ["count(a, b) <= 1"], "shares": list("ab")}, "no room"),
        ({"shares": {"names": list("ab"), "total": 52}}, "no room"),
        ({"shares": {"names": list("ab"), "sum": 50}}, "give names"),
    ],
)
def test_bad_ties(options, message):
    with pytest.raises(InputError, match=message):
        SettingSpace(RECIPE, **options)


def test_steps_must_reach_the_end_of_the_range():
    assert Setting(0.1, 0.5, step=0.1).values(9) == [0.1, 0.2, 0.3, 0.4, 0.5]
    with pytest.raises(InputError, match=r"end it at 0.85 or 1.1"):
        Setting(0.1, 1, step=0.25)


def test_a_choice_is_printed_as_its_options():
    assert str(Window("", [False, True], [0.1, 0.9], [True])) == value_in_words(True) == "true"
    assert str(Window("mm", [1, 2, 5], [0.9, 0.1, 0.9], [1, 5], is_choice=True)) == "1, 5 mm"


def test_a_study_file_gives_a_built_in_process_steps_and_constraints(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[process]\nkind = "particles"\nsize = { range = [4, 8], step = 2 }\n'
        'constraints = ["size * aspect_ratio <= 12"]'
    )
    process = read_study(tmp_path / "s.toml").process.build()
    found = [process.parameters(phi) for phi in process.random_phi(32)]
    assert {one["size"] for one in found} == {4, 6, 8}
    assert max(one["size"] * one["aspect_ratio"] for one in found) <= 12.000001
