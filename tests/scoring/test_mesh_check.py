import json

import numpy as np
import pytest
from scipy import stats

import smo_pyro as smo
from smo_pyro.objectives.score import probability_score
from smo_pyro.run_folder import finer_mesh
from smo_pyro.scoring.doubts import mesh_doubt
from smo_pyro.scoring.mesh_check import compare_meshes

pytestmark = pytest.mark.usefixtures("in_process", "no_report")


def above_zero(values):
    return probability_score(values[:, 0] > 0)


def test_its_interval_covers_the_exact_score_on_the_finer_mesh():
    rng, exact, covered, widths = np.random.default_rng(0), stats.norm.cdf(0.3 / 0.85**0.5), 0, []
    for _ in range(60):
        coarse = 1 + rng.normal(size=(512, 1))
        fine = 0.9 * coarse - 0.6 + 0.2 * rng.normal(size=(512, 1))
        check = compare_meshes({"a": 0}, coarse, fine[:16], 2, above_zero)
        covered += check.score.low < exact < check.score.high
        widths.append(check.score.high - check.score.low)
        assert check.matters
    assert covered >= 53
    assert np.mean(widths) < 0.2  # the 16 fine solves alone would give 0.43


def test_a_small_shift_is_reported_but_does_not_matter():
    coarse = 1 + np.random.default_rng(0).normal(size=(512, 1))
    check = compare_meshes({"a": 0}, coarse, coarse[:16] - 0.01, 2, above_zero)
    assert check.shifts["a"].value == pytest.approx(-0.01)
    assert not check.matters


def study():
    # One element a pixel overrates a fine mixture, so this box holds on that mesh alone.
    return smo.Study(
        smo.SpectralProcess((8, 8), max_wavenumber=24, modes=6, basis=2),
        smo.Homogenizer([smo.Thermal([1, 50])], {"mean": "(a11 + a22) / 2"}),
        smo.Box({"mean": (13, 50)}),
        budget={"labels": 16, "verify": 256},
        surrogate={"steps": 2},
        inference={"steps": 1, "starts": 1},
    )


def test_a_run_warns_and_agrees_with_a_verification_on_that_mesh(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(finer_mesh, "LEAST_SECONDS", 1e3)
    result = smo.run(study(), tmp_path)
    check = json.loads((tmp_path / "result.json").read_text())["mesh_check"]
    direct = smo.verify(result, 512, seed=0, refine=check["refine"])
    assert direct.high < result.score.value
    assert check["score"]["low"] < direct.high
    assert direct.low < check["score"]["high"]
    assert mesh_doubt(result) in caplog.text
    assert smo.open_run(tmp_path).mesh_check == result.mesh_check


def test_a_run_says_when_it_cannot_afford_the_check(monkeypatch):
    monkeypatch.setattr(finer_mesh, "LEAST_SECONDS", 0)
    monkeypatch.setattr(finer_mesh, "TIME_SHARE", 0)
    assert "not done: it would take about" in str(smo.run(study()))


def test_a_property_that_spans_decades_keeps_its_small_values():
    rng = np.random.default_rng(0)
    coarse = np.exp(4 * rng.normal(size=(512, 1)))
    fine = 0.5 * coarse * np.exp(0.05 * rng.normal(size=(512, 1)))

    def small(values):
        return probability_score((values[:, 0] > 0.01) & (values[:, 0] < 1))

    check = compare_meshes({"a": 0}, coarse, fine[:32], 2, small)
    assert check.score.value == pytest.approx(small(fine).value, abs=0.01)


def test_the_caps_of_blocked_samples_do_not_hide_a_shift():
    coarse = np.tile([2.0, 3.0, 4.0, 1e9], 8)[:, None]
    fine = np.where(coarse < 1e9, 0.9 * coarse, coarse)
    shift = compare_meshes({"a": 0}, coarse, fine, 2, above_zero).shifts["a"]
    assert shift.relative == pytest.approx(-0.1)
