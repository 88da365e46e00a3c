"""The present material is scored by solves of its own, and only where there is one."""

import numpy as np
import pytest

import smo_pyro as smo
from smo_pyro.scoring.before import solves_before


def mixed(settings, rng):
    return rng.random((10, 10)) < settings["share"]


def study_of(start=None, **budget):
    process = smo.FunctionProcess(mixed, {"share": (0.1, 0.9)}, start=start)
    return smo.Study(
        process,
        smo.Homogenizer([smo.Geometry()]),
        smo.Box({"fraction_1": (0.295, 1.0)}),
        budget={"labels": 16, "verify": 200} | budget,
        inference={"starts": 1, "steps": 3},
    )


@pytest.mark.parametrize(
    ("start", "budget", "solves"),
    [
        (None, {}, 0),
        (None, {"before": 32}, 32),
        ({"share": 0.3}, {}, 64),
        ({"share": 0.3}, {"verify": 16}, 16),
        ({"share": 0.3}, {"before": 0}, 0),
    ],
)
def test_only_a_material_that_exists_is_solved_unasked(start, budget, solves):
    assert solves_before(study_of(start, **budget)) == solves


def test_its_score_is_that_of_the_start_and_its_cost_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr("smo_pyro.report.write_outputs", lambda result, folder: None)
    smo.run(study_of({"share": 0.3}), tmp_path)
    result = smo.open_run(tmp_path)
    before = result.before_score
    assert before.low < 0.538 < before.high  # 30 or more of 100 pixels, at a chance of 0.3 each
    assert before.value == np.mean(result.before.properties > 0.295)
    assert result.labels_used == 16 and "from 64 further solves" in str(result)
    assert result.summary()["before_score"]["samples"] == 64
