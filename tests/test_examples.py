"""Every example runs. benchmarks/ runs them at full size."""

import re
import runpy

import pyro
import pytest
from toys import ROOT

import smo_pyro as smo
from smo_pyro.design.recipe import Recipe

pytestmark = pytest.mark.usefixtures("in_process")
STUDIES = sorted(ROOT.glob("examples/*.toml"))


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_each_study_runs_to_a_report(path, tmp_path, monkeypatch):
    monkeypatch.setattr("smo_pyro.design.recipe.RECIPE", Recipe(cheap_solves=(16, 16)))
    study = smo.load_study(path).replace(
        budget={"labels": 16, "initial": 16, "verify": 16},
        surrogate={"steps": 3, "batch_size": 8},
        inference={"steps": 3, "starts": 1, "particles": 2},
    )
    result = smo.run(study, tmp_path)
    assert result.after.properties.shape == result.labelled.shape == (16, len(study.names))
    assert (result.phi != study.process.initial_phi).any()
    report = (tmp_path / "report.html").read_text()
    assert all(name in report for name in [*study.names, *result.parameters])


def test_stock_svi_reaches_a_new_objective_without_new_labels():
    with pyro.get_param_store().scope():
        assert runpy.run_path(str(ROOT / "examples/stock_svi.py"))["score"].value > 0.4


def test_the_readme_model_designs(monkeypatch, tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    real_run, results = smo.run, []

    def shortened(study, out):
        budget = {"labels": 48, "per_round": 16, "verify": 64, "cheap": 16}
        small = {"budget": budget, "inference": {"steps": 60, "starts": 1}}
        results.append(real_run(study.replace(**small, surrogate={"steps": 100})))
        return results[-1]

    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(smo, "run", shortened, raising=False)
    exec(code, {})
    assert results[0].score.value > 0.2
